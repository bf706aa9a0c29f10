"""A method as a module that takes raw samples and gives plain tensors, which is what is exported."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from ppgtorch.engine.estimate import Estimate
from ppgtorch.engine.method import Method
from ppgtorch.engine.signals import Signals
from ppgtorch.grid import HOPS_PER_WINDOW

WARM_UP_STEPS = HOPS_PER_WINDOW - 1
_GAP = 1e38
"""Stands for a missing sample in the state, which so stays finite."""


@dataclass(frozen=True)
class GraphInputs:
    """The rows of each input ("ppg", "acc", "oximetry"), and the samples in one call."""

    rows: dict[str, int]
    samples: int

    def blank(self, batch: int, samples: int) -> list[Tensor]:
        return [torch.zeros(batch, rows, samples) for rows in self.rows.values()]

    def sensors(self, inputs: list[Tensor]) -> dict[str, Tensor]:
        """The graph's inputs under the schema's names."""
        named = dict(zip(self.rows, inputs, strict=True))
        if "oximetry" in named:
            named["red"], named["ir"] = named.pop("oximetry").unbind(1)
        return named

    def signals(self, inputs: list[Tensor], fs: float) -> Signals:
        return Signals(fs=fs, **dict(zip(self.rows, inputs, strict=True)))


class Whole(nn.Module):
    """A stretch of fixed length in, all of its windows out."""

    def __init__(self, method: Method, layout: GraphInputs) -> None:
        super().__init__()
        self.method, self.layout, self.input_names = method, layout, list(layout.rows)

    def example(self, batch: int) -> list[Tensor]:
        return self.layout.blank(batch, self.layout.samples)

    def forward(self, inputs: list[Tensor]) -> dict[str, Tensor]:
        return _exported(self.method(**self.layout.sensors(inputs)), self.method)


class Step(nn.Module):
    """Two seconds of samples and the state in; the row of the window that they end, and the state out.

    The state is one vector, all zeros at the start: the steps taken, the last six seconds of every
    sensor, and the method's own state.
    """

    def __init__(self, method: Method, layout: GraphInputs) -> None:
        super().__init__()
        self.method, self.layout, self.input_names = method, layout, [*layout.rows, "state"]
        kept = WARM_UP_STEPS * layout.samples
        own = method.initial_state(
            layout.signals(layout.blank(1, kept + layout.samples), method.fs)
        )
        self.shapes: dict[str, tuple[int, ...]] = {"steps": (1,)}
        self.shapes |= {name: (rows, kept) for name, rows in layout.rows.items()}
        self.shapes |= {name: tuple(values.shape[1:]) for name, values in own.items()}
        self.sizes = [math.prod(shape) for shape in self.shapes.values()]

    def example(self, batch: int) -> list[Tensor]:
        return [*self.layout.blank(batch, self.layout.samples), torch.zeros(batch, sum(self.sizes))]

    def forward(self, inputs: list[Tensor]) -> dict[str, Tensor]:
        *sensors, state = inputs
        hop = self.layout.samples
        old = {
            name: part.unflatten(1, shape)
            for (name, shape), part in zip(
                self.shapes.items(), state.split(self.sizes, 1), strict=True
            )
        }
        steps, new = old["steps"], {"steps": (old["steps"] + 1).clamp_max(WARM_UP_STEPS + 1)}
        windows = []
        for name, latest in zip(self.layout.rows, sensors, strict=True):
            window = torch.cat([old[name], torch.where(latest.abs() < _GAP, latest, _GAP)], dim=-1)
            new[name] = window[..., hop:]
            known = (window < _GAP) & (steps >= WARM_UP_STEPS)[..., None]
            windows.append(torch.where(known, window, torch.nan))
        signals = self.layout.signals(windows, self.method.fs)
        # Until the first window has been seen, the method starts from its beginning every time.
        own = {
            name: torch.where(
                steps > WARM_UP_STEPS, old[name].flatten(1), fresh.flatten(1)
            ).view_as(old[name])
            for name, fresh in self.method.initial_state(signals).items()
        }
        estimate, own = self.method.run(signals, own)
        schema = self.method.schema
        outputs = {
            name: values[..., -hop:] if schema[name].axis == "sample" else values[:, 0]
            for name, values in _exported(estimate, self.method).items()
        }
        state = torch.cat([(new | own)[name].flatten(1) for name in self.shapes], dim=1)
        return outputs | {"next_state": state}


def _exported(estimate: Estimate, method: Method) -> dict[str, Tensor]:
    """A graph gives what the tables have, and leaves vectors such as the embedding to the module."""
    kept = (name for name, output in method.schema.items() if output.axis != "vector")
    return {name: estimate[name] for name in kept if name in estimate}
