"""Whole signals at a fraction of their rate, for the offline methods, and the way back."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ppgtorch.functional.resampling import resample
from ppgtorch.methods.signals import Signals


def decimation(fs: float, least_fs: float) -> int:
    """The largest whole factor that keeps the rate at `least_fs` Hz or more."""
    return max(int(fs / least_fs + 0.01), 1)


def covered(signals: Signals, flags: Tensor) -> Tensor:
    """Samples that lie in a flagged window: (batch, windows, channels) -> (batch, channels, time)."""
    counts = flags.mT.to(torch.int32)
    first = signals.starts[:, None].expand_as(counts)
    edges = counts.new_zeros(*counts.shape[:2], signals.ppg.shape[-1] + 1)
    edges = edges.scatter_add(2, first, counts).scatter_add(2, first + signals.length, -counts)
    return edges.cumsum(-1, dtype=torch.int32)[..., :-1] > 0


def decimate(signals: Signals, known: Tensor, factor: int) -> Tensor:
    """The PPG at 1 / `factor` of its rate, less its first value.

    Samples that are not `known` (batch, channels, time) are bridged by a level line, and what
    follows them is shifted to meet it, so that a gap sets no filter ringing.
    """
    steps = torch.where(known[..., 1:] & known[..., :-1], signals.ppg.diff(), 0)
    return resample(pad(steps, (1, 0)).cumsum(-1), factor, 1)


def interpolate(slow: Tensor, factor: int, samples: int) -> Tensor:
    """Undo the change of rate, with zeros for NaN: (..., time) -> (..., samples)."""
    return resample(slow.nan_to_num(0.0), 1, factor)[..., :samples]
