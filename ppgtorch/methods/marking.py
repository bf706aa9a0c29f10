"""From each window's probabilities of an artifact to marks for each sample and each window."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ppgtorch.engine.signals import Signals
from ppgtorch.functional.constants import cached_constant
from ppgtorch.functional.gradients import safe_divide
from ppgtorch.functional.windowing import sliding_windows
from ppgtorch.grid import HOP_S, HOPS_PER_WINDOW, WINDOW_S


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
    per_hop = count * HOP_S // WINDOW_S
    time = torch.arange(signals.ppg.shape[-1], device=frames.device)
    index = torch.minimum(
        (2 * time + 1) * per_hop // (2 * signals.hop), _last_frame(signals, per_hop)
    )
    return Marks(track.gather(1, index), (frames > 0.5).to(frames.dtype).mean(-1))


def offline_marks(signals: Signals, track: Tensor, rate_hz: float) -> Marks:
    """From a `track` (batch, frames) of `rate_hz` frames a second over all the windows."""
    count = round(rate_hz * HOP_S)
    # Each hop is interpolated from its own frames and one to each side, and so are the last samples.
    index = torch.arange(-1, track.shape[1] + count + 1, device=track.device).clamp_min(0)
    padded = track.gather(1, torch.minimum(index, _last_frame(signals, count)))
    by_hop = sliding_windows(padded, count + 2, count).contiguous()
    weights = _interpolation(count, signals.hop, track.device, track.dtype)
    corruption = (by_hop @ weights).clamp_(0, 1).flatten(1)[:, : signals.ppg.shape[-1]]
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


def _last_frame(signals: Signals, per_hop: int) -> Tensor:
    """The end of each item's last window, which also judges the samples after it: (batch, 1)."""
    if signals.count == 1:
        return torch.full_like(signals.starts, HOPS_PER_WINDOW * per_hop - 1)
    return (signals.stop // signals.hop).clamp_min(HOPS_PER_WINDOW) * per_hop - 1


@cached_constant
def _interpolation(frames: int, samples: int, device: torch.device, dtype: torch.dtype) -> Tensor:
    """From a hop's frames, with one more to each side, to its samples: (frames + 2, samples)."""
    position = (torch.arange(samples, device=device, dtype=dtype) + 0.5) * (frames / samples) + 0.5
    index = torch.arange(frames + 2, device=device, dtype=dtype)[:, None]
    return (1 - (position - index).abs()).clamp_min(0)
