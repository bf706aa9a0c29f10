"""Counting the upstrokes of a pulse in a window, which needs no regular rhythm."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ppgtorch.functional.windowing import sliding_windows

FADE = 0.1
"""An upstroke counts in part while its relative height is within half of this of the threshold."""


class UpstrokeCount(NamedTuple):
    """Attributes:
    rate_hz: (..., thresholds), the intervals between the upstrokes over the time that they span.
    ambiguity: (..., thresholds), how many upstrokes lie near the threshold.
    unevenness: (...), 0 where all maxima of the slope are equally high, and up to 1.
    skewness: (...), of the slope, without its sign. A pulse rises faster than it falls.
    slope: (..., time - 2), with the polarity in which upstrokes are positive.
    """

    rate_hz: Tensor
    ambiguity: Tensor
    unevenness: Tensor
    skewness: Tensor
    slope: Tensor


def count_upstrokes(windows: Tensor, fs: float, thresholds: Tensor) -> UpstrokeCount:
    """Count the maxima of the slope in band-limited windows (..., time) of about unit power.

    The polarity is the one that skews the slope upwards. `thresholds` are fractions of the height
    of the window's strong upstrokes.
    """
    slope = windows[..., 2:] - windows[..., :-2]
    power = slope.square()
    third_moment = (power * slope).mean(-1, keepdim=True)
    skewness = third_moment.abs()[..., 0] * (power.mean(-1) + 1e-6) ** -1.5
    slope = slope * third_moment.sign()
    height, position = _maxima(slope)
    power = height.square()
    energy = power.sum(-1, keepdim=True) + 1e-6
    strong = (power * height).sum(-1, keepdim=True) / energy + 1e-6
    unevenness = 1 - energy / (strong * height.sum(-1, keepdim=True) + 1e-6)

    counted = (height / (FADE * strong))[..., None, :] + (0.5 - thresholds[:, None] / FADE)
    counted = counted.clamp(0, 1)
    so_far = counted.cumsum(-1)
    count = so_far[..., -1:]
    # Upstrokes that count in part share the roles of the first and the last.
    started = so_far.clamp_max(1) - (so_far - (count - 1)).clamp_min(0)
    steps = (position[..., 1:] - position[..., :-1])[..., None, :]
    span = (started[..., :-1] * steps).sum(-1)
    rate_hz = (count[..., 0] - 1).clamp_min(0) * fs / span.clamp_min(1)
    ambiguity = count[..., 0] - counted.square().sum(-1)
    return UpstrokeCount(rate_hz, ambiguity, unevenness[..., 0].clamp_min(0), skewness, slope)


def rise_autocorrelation(slope: Tensor, lags: range) -> Tensor:
    """How much of a signal's rising recurs after each lag, from 0 to 1: (..., time) -> (..., lags)."""
    rise = slope.relu()
    later = sliding_windows(pad(rise[..., lags.start :], (0, lags.stop - 1)), rise.shape[-1], 1)
    return (later * rise[..., None, :]).sum(-1) / (rise.square().sum(-1, keepdim=True) + 1e-6)


def _maxima(signal: Tensor) -> tuple[Tensor, Tensor]:
    """The height of each positive maximum, 0 elsewhere, and its position by a parabola."""
    rise, fall = signal[..., 1:-1] - signal[..., :-2], signal[..., 1:-1] - signal[..., 2:]
    lean = rise - fall
    shift = (0.5 * lean / (rise + fall).clamp_min(1e-6)).clamp(-0.5, 0.5)
    is_maximum = (torch.minimum(rise, fall + 1e-12).sign()).clamp_min(0)
    height = torch.addcmul(signal[..., 1:-1], lean, shift, value=0.25).clamp_min(0) * is_maximum
    return height, shift + torch.arange(shift.shape[-1], device=shift.device, dtype=shift.dtype)
