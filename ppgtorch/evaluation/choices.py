"""Several methods from one command line, which has one config and one model."""

from collections.abc import Sequence
from pathlib import Path

from ppgtorch.errors import InputError
from ppgtorch.methods.catalog import method_class
from ppgtorch.methods.spec import MethodSpec, choose
from ppgtorch.nn.storage import load_model
from ppgtorch.settings import read_config


def choose_each(
    methods: Sequence[str], *, causal: bool, config: Path | None, model: Path | None
) -> list[MethodSpec]:
    """Among several methods, a config goes to the one it names and a model to those that take it."""
    names = list(dict.fromkeys(name.strip() for given in methods for name in given.split(",")))
    if len(names) == 1:
        return [choose(names[0], causal=causal, config=config, model=model)]
    configured = read_config(config).get("method")
    if config and configured not in names:
        raise InputError(
            f"{config}: not for any one of {', '.join(names)}. Say which it is for, in a line "
            f"such as 'method: {names[0]}'."
        )
    loaded = load_model(model) if model else None
    takers = [name for name in names if loaded and loaded.of_kind(*method_class(name).model_kinds)]
    if loaded and not takers:
        raise InputError(
            f"{model}: none of {', '.join(names)} takes a {loaded.kind} model. Add its method, or "
            "drop --model."
        )
    return [
        choose(
            name,
            causal=causal,
            config=config if name == configured else None,
            model=loaded if name in takers else None,
        )
        for name in names
    ]
