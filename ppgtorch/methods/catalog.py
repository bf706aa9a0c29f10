"""Methods by name. Each is imported when it is asked for."""

from dataclasses import asdict, dataclass
from functools import lru_cache
from importlib import import_module
from os import PathLike
from typing import Any

import torch

from ppgtorch.errors import InputError, unknown
from ppgtorch.methods.method import Method
from ppgtorch.nn.storage import Model, load_model
from ppgtorch.settings import Config, override, read_config

_CLASSES = {
    "auto": "auto.Auto",
    "tracker": "tracker.Tracker",
    "segmenter": "segmenter.Segmenter",
    "carma": "carma.Carma",
    "tscm": "tscm.Tscm",
    "tifma": "tifma.Tifma",
    "imar": "imar.Imar",
    "ica": "ica.Ica",
    "spo2": "spo2.Spo2",
    "ridge": "baselines.ridge.Ridge",
    "td-ica": "baselines.td_ica.TimeDomainIca",
    "hjorth": "baselines.detectors.Hjorth",
    "kurtosis": "baselines.detectors.KurtosisEntropy",
    "variability": "baselines.detectors.Variability",
}
METHODS = tuple(_CLASSES)

# A kind of model that is not here has the name of its method.
_METHOD_OF_KIND = {"exercise": "carma"}


def method_class(name: str) -> type[Method]:
    if name not in _CLASSES:
        raise unknown("method", name, METHODS)
    module, _, attribute = _CLASSES[name].rpartition(".")
    return getattr(import_module(f"ppgtorch.methods.{module}"), attribute)


def default_settings(method: str) -> dict[str, Any]:
    """A method's settings and their defaults. `config=` takes any part of this."""
    return asdict(method_class(method).Settings())


@dataclass(frozen=True, eq=False)
class Choice:
    """A method with its settings and model, checked, before any recording's rate is known."""

    method: type[Method]
    settings: Any
    causal: bool
    model: Model | None
    signal: bool

    def __eq__(self, other: object) -> bool:
        """Equal choices share the methods that they build, which hold no state."""
        return isinstance(other, Choice) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def _key(self) -> tuple[Any, ...]:
        weights = None if self.model is None else self.model.digest
        return self.method, repr(self.settings), self.causal, weights, self.signal

    @lru_cache(maxsize=8)  # noqa: B019
    def build(self, fs: float, device: torch.device) -> Method:
        method = self.method(
            fs, self.settings, causal=self.causal, model=self.model, signal=self.signal
        )
        return method.to(device).eval().requires_grad_(False)


def choose(
    method: str = "auto",
    *,
    causal: bool = False,
    config: Config | None = None,
    model: Model | str | PathLike[str] | None = None,
    signal: bool = False,
) -> Choice:
    """Settle what a user asked for. Under "auto", a config or a model may name the method."""
    values = read_config(config)
    loaded = model if model is None or isinstance(model, Model) else load_model(model)
    named = values.pop("method", method)
    if method not in ("auto", named):
        raise InputError(f"the config is for {named}, and the method is {method}. Drop --method.")
    if named == "auto" and loaded and loaded.kind not in ("tracker", "segmenter"):
        named = _METHOD_OF_KIND.get(loaded.kind, loaded.kind)
    chosen = method_class(named)
    return Choice(chosen, override(chosen.Settings(), values), causal, loaded, signal)
