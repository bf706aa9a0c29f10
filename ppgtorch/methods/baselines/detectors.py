"""The three detectors that TifMA's paper is measured against."""

from typing import Any

import torch
from torch import Tensor

from ppgtorch.functional.gradients import detach_nans, safe_sqrt
from ppgtorch.functional.windowing import standardize
from ppgtorch.methods.detector import Detector, pulse_peaks, segments

_BINS = 16


class Hjorth(Detector):
    """Hjorth's mobility and complexity: the mean frequency, and the spread around it."""

    name = "hjorth"
    model_kinds = ("hjorth",)
    window_bytes = (6e3, 0)
    # Its features measure how far the spectrum extends, and a lower rate cuts the spectrum short.
    min_fs = 16.0

    @classmethod
    def features(cls, windows: Tensor, settings: Any) -> Tensor:
        signal = standardize(segments(windows))
        slope, bend = ((signal.diff(n).square().mean(-1) + 1e-6).log() / 2 for n in (1, 2))
        return torch.stack([slope, bend - 2 * slope], dim=-1)


class KurtosisEntropy(Detector):
    """The kurtosis and the Shannon entropy of the amplitudes."""

    name = "kurtosis"
    model_kinds = ("kurtosis",)
    window_bytes = (20e3, 0)

    @classmethod
    def features(cls, windows: Tensor, settings: Any) -> Tensor:
        signal = standardize(segments(windows))
        low, high = signal.amin(-1, keepdim=True), signal.amax(-1, keepdim=True)
        place = (signal - low) / (high - low + 1e-6) * (_BINS - 1)
        # Each sample is divided between the two nearest bins, so the histogram is continuous.
        below = place.long().clamp(0, _BINS - 2)
        counts = place.new_zeros(*place.shape[:-1], _BINS).scatter_add(-1, below, below + 1 - place)
        fractions = counts.scatter_add(-1, below + 1, place - below) / place.shape[-1]
        entropy = -(fractions * (fractions + 1e-9).log()).sum(-1)
        return torch.stack([(signal.square().square().mean(-1) + 1e-3).log(), entropy], dim=-1)


class Variability(Detector):
    """How much the beats differ in interval, in height and in shape."""

    name = "variability"
    model_kinds = ("variability",)
    window_bytes = (18e3, 0)

    @classmethod
    def feature_count(cls, settings: Any) -> int:
        return 3

    @classmethod
    def features(cls, windows: Tensor, settings: Any) -> Tensor:
        position, height = pulse_peaks(windows)
        signal, interval = segments(windows), position.diff()
        # Eight points along each beat, from its peak to the next.
        along = torch.arange(8, device=signal.device, dtype=signal.dtype) / 8
        place = (position[..., :-1, None] + interval[..., None] * along).nan_to_num(0.0).flatten(-2)
        below = place.long().clamp(0, signal.shape[-1] - 2)
        shapes = torch.lerp(signal.gather(-1, below), signal.gather(-1, below + 1), place - below)
        shapes = (shapes.unflatten(-1, (-1, 8)) + 0 * interval[..., None]).mT
        spreads = [
            _spread(detach_nans(interval).log()),
            _spread(height.clamp_min(1e-3).log()),
            _spread(shapes).mean(-1) * (signal.square().mean(-1) + 1e-6).rsqrt(),
        ]
        return (torch.stack(spreads, dim=-1) + 0.01).log()


def _spread(values: Tensor) -> Tensor:
    """The standard deviation of what is not NaN, and 1 for fewer than two values."""
    count = (values == values).sum(-1)
    mean = values.nan_to_num(0.0).sum(-1) / count.clamp_min(1)
    squares = (values - mean[..., None]).nan_to_num(0.0).square().sum(-1)
    return torch.where(count > 1, safe_sqrt(squares / (count - 1).clamp_min(1)), 1.0)
