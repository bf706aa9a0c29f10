"""Complex demodulation. Complex values are pairs of real tensors, so that they export."""

import math

import torch
from torch import Tensor

from ppgtorch.functional.filters import fir
from ppgtorch.functional.gradients import safe_atan2
from ppgtorch.functional.precision import full_precision


@full_precision()
def demodulate(
    signal: Tensor, phase: Tensor, taps: Tensor, *, causal: bool = False
) -> tuple[Tensor, Tensor]:
    """Shift a carrier to 0 Hz and low-pass by `taps`: (..., time) -> 2 x (..., time).

    `phase` is the carrier's, in radians; it broadcasts against the signal and may follow any
    frequency track. A cos(phase + p) gives A cos p and A sin p.
    """
    shifted = torch.stack([signal * phase.cos(), -signal * phase.sin()], dim=-2)
    real, imaginary = fir(shifted, 2 * taps[..., None, :], causal=causal).unbind(-2)
    return real, imaginary


def instantaneous_frequency(real: Tensor, imaginary: Tensor, fs: float) -> Tensor:
    """Rate at which the phase turns between samples, in Hz: 2 x (..., time) -> (..., time - 1)."""
    a, b, c, d = real[..., :-1], imaginary[..., :-1], real[..., 1:], imaginary[..., 1:]
    return safe_atan2(a * d - b * c, a * c + b * d) * (fs / (2 * math.pi))
