"""Removing glitches: one or two samples that lie far from their neighbours."""

from functools import partial

import torch
from torch import Tensor
from torch.nn.functional import pad

from ppgtorch.functional.chunking import where_needed
from ppgtorch.functional.constants import cached_constant

_TYPICAL_STEPS = 8.0
"""A sample further than this many typical steps from the median around it is a glitch."""
_RESOLVED_FS = 25.0
"""Below this rate the top of a real pulse can be a single sample, so the limit is raised."""
_EDGE_FACTOR = 4.0
"""Raises the limit for the two samples at each end, whose median lies off to one side."""
_LEAP_STEPS, _LEAP_TRAVEL_S = 3.0, 0.2
"""A leap is this many times the steepest lasting step, and as far as the signal travels in so long.
The second limit spares a coarse signal, all of whose steps stand alone."""


def remove_glitches(segments: Tensor, fs: float) -> Tensor:
    """Replace each glitch with the median of the five samples around it: (..., time) -> the same.

    Each segment is judged by its own samples, which must be finite, and ten or more.
    """
    # Glitches are short, so of three steps that lie three apart, the smallest is the signal's own.
    steps = (segments[..., 1:] - segments[..., :-1]).abs()
    smaller = torch.minimum(steps[..., :-6], steps[..., 3:-3])
    typical = torch.minimum(smaller, steps[..., 6:]).mean(-1, keepdim=True) + 1e-30
    limits = glitch_limits(segments.shape[-1], fs, segments.device, segments.dtype)
    # A sample lies within one step of the median around it, or at an end within two.
    suspect = steps.amax(-1) > typical[..., 0] * torch.minimum(limits[2], limits[0] / 2)
    return segments - where_needed(partial(_glitches, limits), suspect, segments, typical)[0]


def _glitches(limits: Tensor, segments: Tensor, typical: Tensor) -> tuple[Tensor]:
    """What is to be taken off each sample."""
    before, after = segments[..., 4:7:2], segments[..., -7:-4:2]
    excess = segments - _median_of_five(torch.cat([before, segments, after], dim=-1))
    limit = typical * limits
    # The correction fades in up to twice the limit, so that rounding cannot switch it on or off.
    return ((excess.abs() - limit).relu_().minimum(limit).div_(limit) * excess,)


def remove_leaps(steps: Tensor, fs: float) -> Tensor:
    """The steps between a signal's samples without its leaps, as at a change of the sensor's gain.

    (..., time) -> the same. Each segment is judged by its own steps, which must be finite.
    """
    lasting = _median_of_five(pad(steps, (2, 2)))
    limit = torch.maximum(
        _LEAP_STEPS * lasting.abs().amax(-1, keepdim=True),
        _LEAP_TRAVEL_S * fs * steps.abs().mean(-1, keepdim=True),
    ).clamp_min(1e-30)
    excess = steps - lasting
    fraction = (2 * excess.abs() / limit - 2).clamp(0, 1)
    return torch.addcmul(steps, fraction, excess, value=-1)


def _median_of_five(signal: Tensor) -> Tensor:
    """The moving median, by seven comparisons a sample: (..., time) -> (..., time - 4)."""
    left, right = signal[..., :-1], signal[..., 1:]
    lower, upper = torch.minimum(left, right), torch.maximum(left, right)
    # These are the middle two of a sample's four neighbours, in either order.
    one = torch.maximum(lower[..., :-3], lower[..., 3:])
    other = torch.minimum(upper[..., :-3], upper[..., 3:])
    raised = torch.maximum(signal[..., 2:-2], torch.minimum(one, other))
    return torch.minimum(raised, torch.maximum(one, other))


@cached_constant
def glitch_limits(samples: int, fs: float, device: torch.device, dtype: torch.dtype) -> Tensor:
    index = torch.arange(samples, device=device)
    at_edge = ((index < 2) | (index >= samples - 2)).to(dtype)
    return _TYPICAL_STEPS * (_EDGE_FACTOR * at_edge).clamp_min(max(_RESOLVED_FS / fs, 1.0) ** 2)
