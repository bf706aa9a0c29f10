"""Cutting a signal into windows, and conditioning each window by itself."""

import math

import torch
from torch import Tensor

from ppgtorch.functional.design import designed


def sliding_windows(signal: Tensor, length: int, hop: int) -> Tensor:
    """Windows of `length` samples, `hop` apart, as a view: (..., time) -> (..., windows, length)."""
    return signal.unfold(-1, length, hop)


def standardize(signal: Tensor) -> Tensor:
    """Zero mean and unit power along time, at any gain. A constant gives zeros."""
    tiny = torch.finfo(signal.dtype).tiny
    centred = signal - signal[..., :1]
    centred = centred - centred.mean(-1, keepdim=True)
    # Scaling by the peak first keeps the squares inside float32's range.
    scaled = centred / centred.abs().amax(-1, keepdim=True).clamp_min(tiny)
    return scaled * scaled.square().mean(-1, keepdim=True).clamp_min(1e-12).rsqrt()


def band_limit(
    windows: Tensor, fs: float, low_hz: float, high_hz: float, length: int | None = None
) -> Tensor:
    """Detrend, band-pass and resample each window from its own samples: (..., time) -> (..., length).

    The window's cosine series is weighted by the response of a second-order Butterworth high-pass
    and a fourth-order low-pass, each run forwards and backwards, and summed again at `length`
    points over the same span. Nothing outside the window enters, so the result is zero-phase and
    yet causal window by window, and a gap spoils only the windows that it touches.
    """
    samples = windows.shape[-1]
    length = length or samples
    span_s = samples / fs
    terms = min(samples, length, math.ceil(2 * span_s * 1.5 * high_hz))
    like = windows.device, windows.dtype
    analysis = _analysis(samples, terms, *like)
    synthesis = _synthesis(length, terms, span_s, low_hz, high_hz, *like)
    # Rows that do not lie in order would be multiplied one small matrix at a time.
    return (windows - windows[..., :1]).contiguous() @ analysis @ synthesis


def _cosines(samples: int, terms: int, device: torch.device, dtype: torch.dtype) -> Tensor:
    """The DCT-II basis, (samples, terms). Angles are reduced as integers, where that is exact."""
    time = torch.arange(samples, device=device)[:, None]
    steps = (2 * time + 1) * torch.arange(terms, device=device) % (4 * samples)
    return torch.cos(steps.to(dtype) * (math.pi / (2 * samples)))


@designed
def _analysis(samples: int, terms: int, device: torch.device, dtype: torch.dtype) -> Tensor:
    basis = _cosines(samples, terms, device, dtype) * (2 / samples)
    ramp = torch.arange(samples, device=device, dtype=dtype)[:, None] - (samples - 1) / 2
    return basis - ramp * ((ramp * basis).sum(0) / ramp.square().sum())


@designed
def _synthesis(
    length: int,
    terms: int,
    span_s: float,
    low_hz: float,
    high_hz: float,
    device: torch.device,
    dtype: torch.dtype,
) -> Tensor:
    hz = torch.arange(terms, device=device, dtype=dtype) / (2 * span_s)
    gain = hz**4 / (hz**4 + max(low_hz, 1e-3) ** 4) / (1 + (hz / high_hz) ** 8)
    return (_cosines(length, terms, device, dtype) * gain).mT
