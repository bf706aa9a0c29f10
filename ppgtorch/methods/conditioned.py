"""The windows that the networks are given: band-limited, resampled and scaled."""

from dataclasses import dataclass
from typing import NamedTuple

from torch import Tensor

from ppgtorch.functional.regression import lagged, regress_out
from ppgtorch.functional.windowing import held
from ppgtorch.grid import WINDOW_S

LENGTH = 100
FS = LENGTH / WINDOW_S

MAX_LAG = 2
MOTION_RIDGE = 0.006
"""Keeps the accelerometer's weak directions, which are mostly its noise, out of the fit."""


class Motion(NamedTuple):
    """What an accelerometer says of each window. Each tensor is (batch, windows, ...).

    Attributes:
        weight: (1,), from 0 where the accelerometer is absent, still or shows only noise, to 1.
        residual: (channels, 100), the PPG less what the motion explains.
        power: (bins,), the axes' mean wide spectrum, times the weight; None without axes.
        amplitude_g: (1,), of the motion over gravity, times the weight; 0 where gravity is unknown.
    """

    weight: Tensor
    residual: Tensor
    power: Tensor | None
    amplitude_g: Tensor


@dataclass(frozen=True)
class Conditioned:
    """Windows that are band-limited and at unit power.

    Attributes:
        ppg: (batch, windows, channels, 100); zeros where a channel is not alive.
        alive: (batch, windows, channels).
        acc: (batch, windows, axes, 100).
        levels: (batch, windows, channels + 1), the log amplitudes that each channel and the
            accelerometer had.
        motion: None until the accelerometer has been weighed.
        stride: `acc` and `motion` are of the anchors only: the first window, and one in so many.
    """

    ppg: Tensor
    alive: Tensor
    acc: Tensor | None
    levels: Tensor
    motion: Motion | None = None
    stride: int = 1

    def strided(self, values: Tensor) -> Tensor:
        """Of values for every window, those of the anchors."""
        return values if self.stride == 1 else values[:, :: self.stride]

    def held(self, values: Tensor) -> Tensor:
        """From values for the anchors, those of every window."""
        return held(values, self.stride, self.alive.shape[1])

    @property
    def strided_ppg(self) -> Tensor:
        return self.strided(self.ppg).contiguous()

    @property
    def explained(self) -> Tensor | None:
        """The part of `strided_ppg` that the weighed accelerometer explains."""
        if self.motion is None or self.acc is None:
            return None
        return self.strided_ppg - self.motion.residual


def without_motion(ppg: Tensor, acc: Tensor | None) -> Tensor:
    """The PPG less a fit of the accelerometer at five lags: (batch, windows, channels, 100)."""
    return ppg if acc is None else regress_out(ppg, lagged(acc, MAX_LAG), ridge=MOTION_RIDGE)
