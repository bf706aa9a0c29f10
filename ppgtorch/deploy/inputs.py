"""The sensors that an export takes, as the device has them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ppgtorch.engine.signals import Signals
from ppgtorch.recording import Recording

Arrays = dict[str, NDArray[np.float32]]
"""Each input's samples: (batch, rows, time)."""


@dataclass(frozen=True)
class GraphInputs:
    """The rows of each input ("ppg", "acc", "oximetry"), and the samples in one call.

    Without "ppg", infrared and red are also the PPG, as they are in a file that has no other.

    Attributes:
        acc_ratio: the accelerometer's rate over the PPG's, if it has a rate of its own.
    """

    rows: dict[str, int]
    samples: int
    acc_ratio: float | None = None

    @property
    def channels(self) -> int:
        """The PPG channels that the method sees."""
        return self.rows["ppg"] if "ppg" in self.rows else self.rows["oximetry"]

    def samples_of(self, name: str) -> int:
        own_rate = self.acc_ratio if name == "acc" else None
        return round(self.samples * (own_rate or 1))

    def blank(self, batch: int) -> list[Tensor]:
        return [torch.zeros(batch, rows, self.samples_of(name)) for name, rows in self.rows.items()]

    def signals(self, inputs: Sequence[Tensor], fs: float) -> Signals:
        """From inputs that are all on the PPG's time grid."""
        named = dict(zip(self.rows, inputs, strict=True))
        if "ppg" not in named:
            named["ppg"] = named["oximetry"].flip(1)
        return Signals(fs=fs, **named)

    def arrays(self, recordings: Sequence[Recording]) -> Arrays:
        """Recordings of one length, as a batch of these inputs."""

        def rows(recording: Recording, name: str) -> Any:
            return (recording.red, recording.ir) if name == "oximetry" else getattr(recording, name)

        return {name: np.array([rows(r, name) for r in recordings], "f4") for name in self.rows}

    def acc_taps(self) -> tuple[Tensor, Tensor]:
        """`recording.align` as a sparse matrix: indices and weights, each (samples, taps).

        The indices count from the `taps - 1` samples that come before a call's own.
        """
        assert self.acc_ratio is not None
        width = max(int(self.acc_ratio), 1)
        position = np.round(np.arange(self.samples) * self.acc_ratio, 9)
        index = position.astype(np.int64)[:, None] + np.arange(width + 1)
        weight = np.ones(index.shape)
        weight[:, 0], weight[:, -1] = 1 - position % 1, position % 1
        # A sample without weight must not pass on its NaN.
        index[:, -1] -= weight[:, -1] == 0
        return torch.from_numpy(index), torch.from_numpy(weight / width).float()
