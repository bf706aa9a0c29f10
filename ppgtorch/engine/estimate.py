"""A method's outputs by name."""

from collections.abc import Iterable, Mapping
from typing import Any

import torch
from torch import Tensor
from torch.utils import _pytree

from ppgtorch.engine.signals import Signals
from ppgtorch.errors import InputError
from ppgtorch.schema import OUTPUTS, Output

State = dict[str, Tensor]
"""What a causal method remembers between calls: float tensors of fixed shape, batch first."""

_AXES = {
    "window": "(batch, windows)",
    "vector": "(batch, windows, n)",
    "beat": "(batch, windows, slots)",
    "sample": "(batch, ..., time)",
}


class Estimate(dict[str, Any]):
    """A method's outputs: a dict of tensors, whose entries are also attributes.

    A standard output that the method does not give is None, and a value that it does not have is
    NaN. From a causal module, `state` is what to pass to its next call.

    Args:
        outputs, more: as for `dict`. An entry that is None is left out.

    Example:
        >>> import torch
        >>> from ppgtorch.methods import Estimate
        >>> estimate = Estimate(hr_bpm=torch.tensor([[72.0]]))
        >>> estimate.hr_bpm.item(), estimate.spo2_pct, list(estimate)
        (72.0, None, ['hr_bpm'])
    """

    def __init__(
        self, outputs: Mapping[str, Any] | Iterable[tuple[str, Any]] = (), /, **more: Any
    ) -> None:
        given = dict(outputs, **more)
        super().__init__({name: values for name, values in given.items() if values is not None})

    def __getattr__(self, name: str) -> Any:
        if name in self or name in OUTPUTS or name == "state":
            return self.get(name)
        raise AttributeError(f"no output {name!r}. This estimate has: {', '.join(self)}.")


# With this, torch.export, torch.func and DDP see the tensors in an estimate.
_pytree.register_pytree_node(
    Estimate,
    lambda estimate: (list(estimate.values()), list(estimate)),
    lambda values, names: Estimate(zip(names, values, strict=True)),
    serialized_type_name="ppgtorch.methods.Estimate",
    flatten_with_keys_fn=lambda estimate: (
        [(_pytree.MappingKey(name), values) for name, values in estimate.items()],
        list(estimate),
    ),
)


def conform(
    outputs: Mapping[str, Tensor], schema: Mapping[str, Output], signals: Signals, method: str
) -> Estimate:
    """The outputs in the schema's order and types. One that does not fit it is an error."""
    estimate = Estimate(outputs)
    if undeclared := [name for name in estimate if name not in schema]:
        raise InputError(
            f"{method} returned {', '.join(undeclared)}, which it does not declare. Add "
            f"Output({undeclared[0]!r}) to the class's outputs."
        )
    for name, values in estimate.items():
        axis, shape = schema[name].axis, values.shape
        if axis == "sample":
            fits = len(shape) > 1 and shape[-1] == signals.ppg.shape[-1]
        else:
            fits = len(shape) == 2 + (axis != "window") and shape[1] == signals.count
        if not fits:
            raise InputError(
                f"{method} returned {name} in the shape {tuple(shape)}. It must be {_AXES[axis]}, "
                f"with {signals.count} windows and {signals.ppg.shape[-1]} samples here."
            )
    types = {"float": signals.ppg.dtype, "bool": torch.bool, "category": torch.int64}
    return Estimate(
        (name, estimate[name].to(types[output.type]))
        for name, output in schema.items()
        if name in estimate
    )
