"""Band-limiting each window from its own samples."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from ppgtorch.functional import _routes
from ppgtorch.functional.constants import cached_constant
from ppgtorch.functional.products import project
from ppgtorch.functional.windowing import sliding_windows

_EXTRA_VECTORS = 14
"""Basis vectors of a hop beyond its time-bandwidth product. They bring the error below rounding."""
_LARGEST = 1e34
"""Sums of coefficients up to this stay finite in float32."""


def band_limit(
    windows: Tensor, fs: float, low_hz: float, high_hz: float, length: int | None = None
) -> Tensor:
    """Detrend, band-pass and resample each window from its own samples: (..., time) -> (..., length).

    The window's cosine series is weighted by the response of a second-order Butterworth high-pass
    and a fourth-order low-pass, each run forwards and backwards, and summed again at `length`
    points over the same span. Nothing outside the window enters, so the result is zero-phase and
    yet causal window by window, and a gap affects only the windows that it touches.
    """
    samples = windows.shape[-1]
    length, span_s = length or samples, samples / fs
    terms = cosine_terms(samples, length, span_s, high_hz)
    like = windows.device, windows.dtype
    analysis = _analysis(samples, terms, *like)
    synthesis = synthesis_matrix(length, terms, span_s, low_hz, high_hz, *like)
    if _routes.is_exporting() and samples * length < 2 * terms * (samples + length):
        return _routes.mirrored_product(windows - windows[..., :1], analysis @ synthesis)
    # Rows that are not contiguous would be multiplied one small matrix at a time.
    return project(project((windows - windows[..., :1]).contiguous(), analysis), synthesis)


def sliding_band_limit(
    hops: Tensor, count: int, fs: float, low_hz: float, high_hz: float, length: int, stride: int = 1
) -> Tensor:
    """`band_limit` of every `count` hops in a row: (..., hops, samples) -> (..., windows, length).

    Each hop is reduced once, to a few coefficients that hold all of it that lies in the band, and the
    windows that overlap on it share them. Windows start `stride` hops apart. One with a gap gives
    finite values that mean nothing.
    """
    like = hops.device, hops.dtype
    basis, mixing = _hop_matrices(hops.shape[-1], count, fs, low_hz, high_hz, length, *like)
    # Each hop is taken from its own first sample, so that a large offset costs no precision.
    level = hops[..., :1]
    steps = pad(level[..., 1:, :] - level[..., :-1, :], (0, 0, 1, 0))
    coefficients = torch.cat([steps, project(hops - level, basis)], dim=-1)
    coefficients = coefficients.nan_to_num(0.0).clamp_(-_LARGEST, _LARGEST)
    step = stride * coefficients.shape[-1]
    windows = sliding_windows(coefficients.flatten(-2), len(mixing), step)
    return project(windows.contiguous(), mixing)


def cosine_terms(samples: int, length: int, span_s: float, high_hz: float) -> int:
    """The number of cosines up to 1.5 `high_hz`, above which the low-pass leaves almost nothing."""
    return min(samples, length, math.ceil(2 * span_s * 1.5 * high_hz))


@cached_constant
def _hop_matrices(
    hop: int,
    count: int,
    fs: float,
    low_hz: float,
    high_hz: float,
    length: int,
    device: torch.device,
    dtype: torch.dtype,
) -> tuple[Tensor, Tensor]:
    """A hop's basis, (hop, n), and the map from coefficients to a window, (count (1 + n), length)."""
    samples = count * hop
    terms = cosine_terms(samples, length, samples / fs, high_hz)
    exact = torch.device("cpu"), torch.float64
    analysis = _analysis(samples, terms, *exact).unflatten(0, (count, hop))
    basis = torch.linalg.svd(analysis.transpose(0, 1).flatten(1), full_matrices=False).U
    basis = basis[:, : math.ceil(terms / count) + _EXTRA_VECTORS]
    # A step in level shifts its own hop and all later ones. The first shifts the whole window,
    # which the high-pass removes.
    shifts = pad(analysis[1:].sum(1, keepdim=True).flip(0).cumsum(0).flip(0), (0, 0, 0, 0, 1, 0))
    synthesis = synthesis_matrix(length, terms, samples / fs, low_hz, high_hz, *exact)
    mixing = torch.cat([shifts, basis.mT @ analysis], dim=1) @ synthesis
    return basis.contiguous().to(device, dtype), mixing.flatten(0, 1).to(device, dtype)


def cosine_basis(samples: int, terms: int, device: torch.device, dtype: torch.dtype) -> Tensor:
    """The DCT-II basis, (samples, terms). Angles are reduced as integers, where that is exact."""
    time = torch.arange(samples, device=device)[:, None]
    steps = (2 * time + 1) * torch.arange(terms, device=device) % (4 * samples)
    return torch.cos(steps.to(dtype) * (math.pi / (2 * samples)))


@cached_constant
def _analysis(samples: int, terms: int, device: torch.device, dtype: torch.dtype) -> Tensor:
    basis = cosine_basis(samples, terms, device, dtype) * (2 / samples)
    ramp = torch.arange(samples, device=device, dtype=dtype)[:, None] - (samples - 1) / 2
    return basis - ramp * ((ramp * basis).sum(0) / ramp.square().sum())


@cached_constant
def synthesis_matrix(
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
    return (cosine_basis(length, terms, device, dtype) * gain).mT
