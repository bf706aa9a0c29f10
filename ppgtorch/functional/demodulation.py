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
    """Shift a carrier to 0 Hz and low-pass by `taps`.

    Args:
        signal: (..., time).
        phase: the carrier's, in radians. It broadcasts against the signal, and may follow any
            frequency track.
        taps: (..., length), a low-pass filter with a gain of 1 at 0 Hz.
        causal: use no later sample, which delays the result by half the filter.

    Returns:
        The real and the imaginary part, 2 x (..., time). A cos(phase + p) gives A cos p and A sin p.

    Example:
        >>> import torch
        >>> from ppgtorch.functional import demodulate
        >>> phase = 2 * torch.pi * torch.arange(200) / 20
        >>> real, imaginary = demodulate(3 * phase.cos(), phase, torch.ones(40) / 40)
        >>> round(real[100].item(), 2)
        3.0
    """
    shifted = torch.stack([signal * phase.cos(), -signal * phase.sin()], dim=-2)
    real, imaginary = fir(shifted, 2 * taps[..., None, :], causal=causal).unbind(-2)
    return real, imaginary


def instantaneous_frequency(real: Tensor, imaginary: Tensor, fs: float) -> Tensor:
    """Rate at which the phase turns between samples, in Hz: 2 x (..., time) -> (..., time - 1)."""
    a, b, c, d = real[..., :-1], imaginary[..., :-1], real[..., 1:], imaginary[..., 1:]
    return turn_frequency(a, b, c, d, fs)


def turn_frequency(a: Tensor, b: Tensor, c: Tensor, d: Tensor, fs: float) -> Tensor:
    """The frequency in Hz that turns a + ib into c + id in one sample."""
    return safe_atan2(a * d - b * c, a * c + b * d) * (fs / (2 * math.pi))
