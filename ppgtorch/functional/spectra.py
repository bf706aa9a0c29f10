"""Spectra on any even frequency grid, and their peaks."""

import math
from typing import Literal

import torch
from torch import Tensor

from ppgtorch.functional.design import designed

Taper = Literal["boxcar", "hann", "tukey"]


def fourier(
    signal: Tensor, fs: float, low_hz: float, high_hz: float, bins: int, taper: Taper = "boxcar"
) -> tuple[Tensor, Tensor]:
    """Real and imaginary part of the Fourier transform: (..., time) -> 2 x (..., bins).

    The grid runs from `low_hz` to `high_hz`, both included, and a sinusoid on it has its amplitude
    as magnitude. One matrix product: for a narrow band that is faster than a padded FFT, above all
    in ONNX Runtime. The Tukey taper rolls off over a quarter of the window in all.
    """
    grid = (low_hz / fs, high_hz / fs, bins)
    basis = _basis(signal.shape[-1], *grid, taper, signal.device, signal.dtype)
    # As one matrix: a sliced batch would be multiplied a few rows at a time.
    parts = (signal.reshape(-1, signal.shape[-1]) @ basis).reshape(*signal.shape[:-1], 2 * bins)
    return parts[..., :bins], parts[..., bins:]


def power_spectrum(
    signal: Tensor, fs: float, low_hz: float, high_hz: float, bins: int, taper: Taper = "boxcar"
) -> Tensor:
    """Squared amplitude at `bins` frequencies from `low_hz` to `high_hz`: (..., time) -> (..., bins)."""
    real, imaginary = fourier(signal, fs, low_hz, high_hz, bins, taper)
    return torch.addcmul(real * real, imaginary, imaginary)


def interpolate_peak(values: Tensor) -> Tensor:
    """Fractional index of the maximum, by a parabola through three points: (..., bins) -> (...).

    A maximum in the first or last bin stays there.
    """
    last = values.shape[-1] - 1
    peak = values.argmax(-1, keepdim=True)
    below, top, above = (values.gather(-1, (peak + step).clamp(0, last)) for step in (-1, 0, 1))
    curvature = (2 * top - below - above).clamp_min(torch.finfo(values.dtype).tiny)
    shift = 0.5 * (above - below) / curvature * ((peak > 0) & (peak < last))
    return (peak + shift).squeeze(-1)


def peak_frequency(power: Tensor, low_hz: float, high_hz: float) -> Tensor:
    """Frequency of the highest peak of a spectrum from `low_hz` to `high_hz`: (..., bins) -> (...)."""
    return low_hz + interpolate_peak(power) * ((high_hz - low_hz) / (power.shape[-1] - 1))


@designed
def _basis(
    samples: int,
    low: float,
    high: float,
    bins: int,
    taper: Taper,
    device: torch.device,
    dtype: torch.dtype,
) -> Tensor:
    """Tapered cosines beside negated sines, (samples, 2 bins); frequencies in cycles a sample."""
    time = torch.arange(samples, device=device, dtype=dtype)[:, None]
    step = (high - low) / max(bins - 1, 1)
    angle = 2 * math.pi * time * (low + step * torch.arange(bins, device=device, dtype=dtype))
    weight = torch.ones_like(time)
    if taper != "boxcar":
        ramp = samples / (2 if taper == "hann" else 8)
        from_edge = torch.minimum(time + 0.5, samples - 0.5 - time)
        weight = torch.sin((from_edge / ramp).clamp_max(1) * (math.pi / 2)).square()
    return torch.cat([angle.cos(), -angle.sin()], dim=1) * (2 * weight / weight.sum())
