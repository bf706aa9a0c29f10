"""Variable-frequency complex demodulation."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from ppgtorch.functional.demodulation import demodulate, instantaneous_frequency, turn_frequency
from ppgtorch.functional.filters import low_pass_taps, odd_length
from ppgtorch.functional.precision import full_precision
from ppgtorch.functional.products import project

_LONGEST_BY_PRODUCT = 256
"""Up to so many samples, a product with the filter's matrix is faster than an FFT."""


def vfcdm(
    signal: Tensor, fs: float, spacing_hz: float = 0.5, bands: int = 18, filter_s: float = 3.0
) -> tuple[Tensor, Tensor]:
    """A time-frequency spectrum by variable-frequency complex demodulation.

    The first pass demodulates each band at its middle, and the second along the frequency that the
    first found, with half the bandwidth. If two bands lock on one tone, its power goes to the band
    that it lies in.

    Args:
        signal: (..., time).
        fs: the sampling rate in Hz.
        spacing_hz, bands: band k lies around (k + 1) `spacing_hz`.
        filter_s: the length of both low-pass filters.

    Returns:
        The instantaneous frequency in Hz, and the squared amplitude: 2 x (..., bands, time).

    Example:
        >>> import torch
        >>> from ppgtorch.functional import vfcdm
        >>> tone = torch.sin(2 * torch.pi * 1.1 * torch.arange(500) / 25)
        >>> hz, power = vfcdm(tone, 25)
        >>> round(hz[power[:, 250].argmax(), 250].item(), 1)
        1.1
    """
    return strided_vfcdm(signal, fs, 1, spacing_hz, bands, filter_s)


@full_precision()
def strided_vfcdm(
    signal: Tensor,
    fs: float,
    stride: int,
    spacing_hz: float = 0.5,
    bands: int = 18,
    filter_s: float = 3.0,
) -> tuple[Tensor, Tensor]:
    """`vfcdm` at the middle sample of every `stride`, for less work."""
    like: dict[str, Any] = {"device": signal.device, "dtype": signal.dtype}
    time = torch.arange(signal.shape[-1], device=signal.device)
    centre_hz = spacing_hz * torch.arange(1, bands + 1, **like)[:, None]
    cutoffs_hz = spacing_hz / torch.arange(2, 5, 2, **like)
    wide, narrow = low_pass_taps(cutoffs_hz, fs, odd_length(filter_s, fs))
    carrier = centre_hz * time * (2 * math.pi / fs)
    signal = signal[..., None, :]

    turn_hz = instantaneous_frequency(*_demodulate_at(time, signal, carrier, wide), fs)
    drift_hz = torch.cat([turn_hz[..., :1], turn_hz], dim=-1).clamp(-spacing_hz, spacing_hz)
    phase = torch.add(carrier, drift_hz.cumsum(-1), alpha=2 * math.pi / fs)

    # A frequency is the turn from the sample before. The first sample takes the second's.
    read = time[stride // 2 :: stride]
    later = read.clamp_min(1)
    parts = _demodulate_at(torch.cat([later - 1, later, read]), signal, phase, narrow)
    (a, c, real), (b, d, imaginary) = (part.chunk(3, dim=-1) for part in parts)
    offset_hz = drift_hz[..., stride // 2 :: stride] + turn_frequency(a, b, c, d, fs)
    weight = (0.5 + 5 * (0.5 - offset_hz.abs() / spacing_hz)).clamp(0, 1)
    return centre_hz + offset_hz, weight * (real.square() + imaginary.square())


def _demodulate_at(
    instants: Tensor, signal: Tensor, phase: Tensor, taps: Tensor
) -> tuple[Tensor, Tensor]:
    """`demodulate` at those samples only."""
    samples = signal.shape[-1]
    if samples > _LONGEST_BY_PRODUCT:
        real, imaginary = demodulate(signal, phase, taps)
        return real.index_select(-1, instants), imaginary.index_select(-1, instants)
    # The taps are symmetric, so each shifted copy of them is a column of the filter's matrix.
    shifted = pad(2 * taps, (samples, samples)).unfold(0, samples, 1)
    matrix = shifted.index_select(0, samples + len(taps) // 2 - instants).mT
    return project(signal * phase.cos(), matrix), project(signal * phase.sin(), -matrix)
