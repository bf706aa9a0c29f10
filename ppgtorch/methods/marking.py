"""From each window's probabilities of an artifact to marks for each sample and each window."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ppgtorch.engine.signals import Signals
from ppgtorch.functional.gradients import safe_divide
from ppgtorch.grid import HOP_S, WINDOW_S


@dataclass(frozen=True)
class Marks:
    """`corruption` is (batch, time) and `artifact` (batch, windows). No signal counts as corrupt."""

    corruption: Tensor
    artifact: Tensor


def causal_marks(signals: Signals, frames: Tensor, valid: Tensor) -> Marks:
    """A sample is judged by the first window that holds it, and a row by its own window alone.

    `frames` (batch, windows, frames) divide each window evenly; `valid` is (batch, windows).
    """
    count = frames.shape[-1]
    frames = torch.where(valid[..., None], frames, 1.0)
    track = torch.cat([frames[:, 0], frames[:, 1:, -count * HOP_S // WINDOW_S :].flatten(1)], dim=1)
    position = _position(signals, count / WINDOW_S)
    return Marks(track.gather(1, position.round().long()), (frames > 0.5).to(frames.dtype).mean(-1))


def offline_marks(signals: Signals, track: Tensor, rate_hz: float) -> Marks:
    """From a `track` (batch, frames) of `rate_hz` frames a second over all the windows."""
    position = _position(signals, rate_hz)
    below = position.long()
    above = (below + 1).clamp_max(track.shape[1] - 1)
    corruption = torch.lerp(track.gather(1, below), track.gather(1, above), position - below)
    return Marks(corruption, signals.fraction(corruption > 0.5))


def cross_fade(values: Tensor, valid: Tensor, weights: Tensor, hop: int) -> Tensor:
    """The weighted mean of the `valid` windows' values for each frame, and 1 where none is valid.

    (batch, windows, n), (batch, windows), (n,) -> (batch, hop (windows - 1) + n)
    """
    batch, windows, count = values.shape
    weight = weights * valid[..., None]
    index = hop * torch.arange(windows, device=values.device)[:, None]
    index = (index + torch.arange(count, device=values.device)).flatten().expand(batch, -1)
    empty = values.new_zeros(batch, hop * (windows - 1) + count)
    total, mass = (empty.scatter_add(1, index, x.flatten(1)) for x in (values * weight, weight))
    return torch.where(mass > 0, safe_divide(total, mass), 1.0)


def _position(signals: Signals, rate_hz: float) -> Tensor:
    """Each sample's place among the frames. Samples after an item's last window take its last."""
    time = torch.arange(signals.ppg.shape[-1], device=signals.ppg.device, dtype=signals.ppg.dtype)
    if signals.count == 1:
        windows = torch.ones_like(signals.starts)
    else:
        windows = (signals.starts + signals.length <= signals.stop).sum(1, True).clamp_min(1)
    last = (windows.to(time.dtype) * HOP_S + (WINDOW_S - HOP_S)) * rate_hz - 1
    return torch.minimum(((time + 0.5) * (rate_hz / signals.fs) - 0.5).clamp_min(0), last)
