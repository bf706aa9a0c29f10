"""An accelerometer's motion: its subspace for CARMA, and its intensity."""

from dataclasses import dataclass

from torch import Tensor

from ppgtorch.engine.signals import Signals
from ppgtorch.functional.gradients import safe_divide, safe_sqrt
from ppgtorch.functional.subspaces import joint_hankel_svd
from ppgtorch.grid import WINDOW_S

RANK = 20
BAND_HZ = (0.4, 4.0)
RATE_HZ = 10.0
LAGS_S = 3.2
_STILL = 0.02
"""The intensity of a wrist that rests on something."""


@dataclass(frozen=True)
class Motion:
    """The SVD of the axes' Hankel matrices, side by side.

    Attributes:
        vectors, values: (batch, windows, RANK, lags) and (batch, windows, RANK), strongest first.
            The band is the same at every rate, and so are the values, up to a common factor.
        intensity: (batch, windows), the RMS of the motion over that of motion and gravity together.
    """

    vectors: Tensor
    values: Tensor
    intensity: Tensor


def motion_subspace(signals: Signals, rate_hz: float = RATE_HZ, lags_s: float = LAGS_S) -> Motion:
    """Each window's motion. An axis with a gap is left out."""
    assert signals.acc is not None
    complete, length = signals.complete(signals.acc), round(WINDOW_S * rate_hz)
    axes = signals.band(signals.acc, complete, BAND_HZ, length)
    vectors, values = joint_hankel_svd(axes, round(lags_s * rate_hz), RANK, band_passed=True)
    return Motion(vectors, values, motion_intensity(signals, axes, complete))


def motion_intensity(signals: Signals, axes: Tensor, complete: Tensor) -> Tensor:
    """`Motion.intensity`, from the `complete` axes' windows without their trend."""
    assert signals.acc is not None
    # Scaling by the peak first keeps the squares inside float32's range.
    peak = axes.abs().flatten(-2).amax(-1, keepdim=True)
    power = safe_divide(axes.flatten(-2), peak).square().sum(-1) / axes.shape[-1]
    gravity = safe_divide(signals.windows(signals.acc).mean(-1) * complete, peak).clamp(-1e6, 1e6)
    return safe_sqrt(power / (power + gravity.square().sum(-1) + 1e-12))


def moving(intensity: Tensor) -> Tensor:
    """From 0 for an accelerometer that senses only its own noise to 1 for one that is moved."""
    return intensity.square() / (intensity.square() + _STILL**2)
