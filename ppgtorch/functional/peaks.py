"""Peaks of a signal or a spectrum, as masks and fixed counts, so that no shape depends on data."""

import torch
from torch import Tensor
from torch.nn.functional import max_pool1d, pad

from ppgtorch.functional.gradients import safe_divide


def find_peaks(signal: Tensor, distance: int = 1) -> Tensor:
    """Mark each sample that is the highest within `distance` samples: (..., time) -> bool.

    Of equal ones the first counts, and neither end of the signal is a peak.
    """
    samples = signal.shape[-1]
    padded = pad(signal.reshape(-1, 1, samples), (distance, distance), value=-torch.inf)
    highest = max_pool1d(padded, distance, 1) if distance > 1 else padded
    before = highest[..., :samples].reshape(signal.shape)
    after = highest[..., distance + 1 :].reshape(signal.shape)
    return pad(((signal > before) & (signal >= after))[..., 1:-1], (1, 1))


def peak_offsets(signal: Tensor) -> Tensor:
    """How far the vertex of the parabola through each sample and its neighbours lies from it.

    (..., time) -> (..., time), in samples; meaningful at peaks.
    """
    below, top, above = signal[..., :-2], signal[..., 1:-1], signal[..., 2:]
    # Away from a peak the slope exceeds the curvature, and dividing by it caps the offset.
    slope = above - below
    return pad(
        0.5 * safe_divide(slope, torch.maximum(2 * top - below - above, slope.abs())), (1, 1)
    )


def highest_peaks(signal: Tensor, count: int, distance: int = 1) -> tuple[Tensor, Tensor]:
    """Fractional index and height of peaks, highest first: (..., time) -> 2 x (..., count).

    Both are NaN where there are fewer.
    """
    height, index = torch.where(find_peaks(signal, distance), signal, -torch.inf).topk(count)
    found = height > -torch.inf
    position = index + peak_offsets(signal).gather(-1, index)
    return torch.where(found, position, torch.nan), torch.where(found, height, torch.nan)


def first_peaks(signal: Tensor, peaks: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Fractional index and height of the marked `peaks` in order: (..., time) -> 2 x (..., count).

    Both are NaN where there are fewer.
    """
    samples = signal.shape[-1]
    place = torch.arange(samples, device=signal.device)
    index = torch.where(peaks, place, samples).topk(count, largest=False).values
    found, index = index < samples, index.clamp_max(samples - 1)
    position, height = index + peak_offsets(signal).gather(-1, index), signal.gather(-1, index)
    return torch.where(found, position, torch.nan), torch.where(found, height, torch.nan)


def masked_median(values: Tensor) -> Tensor:
    """The median of the values that are not NaN, and NaN if there is none: (..., n) -> (...)."""
    known = values == values
    ordered = torch.where(known, values, torch.inf).topk(values.shape[-1], largest=False).values
    count = known.sum(-1, keepdim=True)
    middle = torch.cat([(count - 1).clamp_min(0) // 2, count // 2], dim=-1)
    median = ordered.gather(-1, middle.clamp_max(values.shape[-1] - 1)).mean(-1)
    return torch.where(count[..., 0] > 0, median, torch.nan)
