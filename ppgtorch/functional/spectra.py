"""Spectra on any even frequency grid, and their peaks."""

import math
from typing import Literal, get_args

import torch
from torch import Tensor

from ppgtorch.errors import unknown
from ppgtorch.functional.constants import cached_constant
from ppgtorch.functional.gradients import safe_divide
from ppgtorch.functional.precision import full_precision
from ppgtorch.functional.products import project

Taper = Literal["boxcar", "hann", "tukey"]


def fourier(
    signal: Tensor, fs: float, low_hz: float, high_hz: float, bins: int, taper: Taper = "boxcar"
) -> tuple[Tensor, Tensor]:
    """Real and imaginary part of the Fourier transform: (..., time) -> 2 x (..., bins).

    The grid runs from `low_hz` to `high_hz`, both included. A sinusoid on it has its amplitude as
    magnitude, and its phase in the middle of the signal. By matrix products: for a narrow band they
    are faster than a padded FFT, above all in ONNX Runtime. The Tukey taper rolls off over a
    quarter of the window in all.
    """
    samples, grid = signal.shape[-1], (low_hz / fs, high_hz / fs, bins)
    cosines, sines = _basis(samples, *grid, taper, signal.device, signal.dtype)
    # About the middle, cosines see only the even part and sines the odd, which halves the work.
    rows = signal.reshape(-1, samples)
    early, late = rows[:, : len(sines)], rows[:, -len(sines) :].flip(-1)
    real, imaginary = project(early + late, cosines), project(early - late, sines)
    return real.reshape(*signal.shape[:-1], bins), imaginary.reshape(*signal.shape[:-1], bins)


@full_precision()
def power_spectrum(
    signal: Tensor, fs: float, low_hz: float, high_hz: float, bins: int, taper: Taper = "boxcar"
) -> Tensor:
    """The power spectrum on any even grid of frequencies.

    Args:
        signal: (..., time).
        fs: its sampling rate in Hz.
        low_hz, high_hz, bins: the grid's first and last frequency, and how many it has.
        taper: "boxcar", "hann" or "tukey".

    Returns:
        (..., bins). A sinusoid on the grid gives the square of its amplitude.

    Example:
        >>> import torch
        >>> from ppgtorch.functional import power_spectrum
        >>> wave = 3 * torch.sin(2 * torch.pi * 1.5 * torch.arange(200) / 25)
        >>> power_spectrum(wave, 25, low_hz=1.0, high_hz=2.0, bins=3).round()
        tensor([0., 9., 0.])
    """
    real, imaginary = fourier(signal, fs, low_hz, high_hz, bins, taper)
    return real.square_().addcmul_(imaginary, imaginary)


def interpolate_peak(values: Tensor) -> Tensor:
    """Locate the maximum between bins, by a parabola through three points.

    Args:
        values: (..., bins), such as a spectrum.

    Returns:
        The fractional index, (...). A maximum in the first or last bin stays there.

    Example:
        >>> import torch
        >>> from ppgtorch.functional import interpolate_peak
        >>> interpolate_peak(torch.tensor([0.0, 2.0, 2.0, 0.0]))
        tensor(1.5000)
    """
    last = values.shape[-1] - 1
    peak = values.argmax(-1, keepdim=True)
    below, top, above = (values.gather(-1, (peak + step).clamp(0, last)) for step in (-1, 0, 1))
    shift = 0.5 * safe_divide(above - below, 2 * top - below - above) * ((peak > 0) & (peak < last))
    return (peak + shift).squeeze(-1)


def peak_frequency(power: Tensor, low_hz: float, high_hz: float) -> Tensor:
    """Frequency of the highest peak of a spectrum from `low_hz` to `high_hz`: (..., bins) -> (...)."""
    return low_hz + interpolate_peak(power) * ((high_hz - low_hz) / (power.shape[-1] - 1))


def taper_weights(samples: int, taper: Taper, device: torch.device, dtype: torch.dtype) -> Tensor:
    """What `fourier` multiplies each of an even number of samples by."""
    half = _basis(samples, 0.0, 0.0, 1, taper, device, dtype)[0][:, 0]
    return torch.cat([half, half.flip(0)])


@cached_constant
def _basis(
    samples: int,
    low: float,
    high: float,
    bins: int,
    taper: Taper,
    device: torch.device,
    dtype: torch.dtype,
) -> tuple[Tensor, Tensor]:
    """Tapered cosines and sines over a signal's first half; frequencies in cycles a sample."""
    if taper not in get_args(Taper):
        raise unknown("taper", taper, get_args(Taper))
    time = torch.arange(samples, device=device, dtype=dtype)[:, None]
    weight = torch.ones_like(time)
    if taper != "boxcar":
        ramp = samples / (2 if taper == "hann" else 8)
        from_edge = torch.minimum(time + 0.5, samples - 0.5 - time)
        weight = torch.sin((from_edge / ramp).clamp_max(1) * (math.pi / 2)).square()
    to_middle = (samples - 1) / 2 - time[: (samples + 1) // 2]
    # The middle sample of an odd number is its own mirror image, and so is counted twice.
    weight = weight[: len(to_middle)] * (1 + (to_middle > 0)) / weight.sum()
    step = (high - low) / max(bins - 1, 1)
    angle = 2 * math.pi * to_middle * (low + step * torch.arange(bins, device=device, dtype=dtype))
    return angle.cos() * weight, angle.sin() * weight
