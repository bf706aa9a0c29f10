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


def sliding_projection(
    signal: Tensor, fs: float, hz: Tensor, taps: Tensor, hop: int = 1
) -> tuple[Tensor, Tensor]:
    """Demodulation at the fixed frequencies `hz` (..., bands), without removing the carrier's phase.

    (..., time) -> 2 x (..., bands, (time - length) // hop + 1). Every `hop` samples, the next
    `length` are weighted by `taps` (length) and projected on each complex exponential. With taps
    that sum to 1, a sinusoid gives its amplitude, and its phase at the middle of those samples.
    """
    length = taps.shape[-1]
    lag = torch.arange(length, device=signal.device, dtype=signal.dtype) - (length - 1) / 2
    angle = hz[..., None] * (lag * (2 * math.pi / fs))
    basis = torch.cat([angle.cos(), -angle.sin()], dim=-2) * (2 * taps)
    real, imaginary = (basis @ signal.unfold(-1, length, hop).mT).chunk(2, dim=-2)
    return real, imaginary


def instantaneous_frequency(real: Tensor, imaginary: Tensor, fs: float) -> Tensor:
    """Rate at which the phase turns between samples, in Hz: 2 x (..., time) -> (..., time - 1)."""
    a, b, c, d = real[..., :-1], imaginary[..., :-1], real[..., 1:], imaginary[..., 1:]
    return safe_atan2(a * d - b * c, a * c + b * d) * (fs / (2 * math.pi))
