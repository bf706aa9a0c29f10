"""Putting cleaned windows back in the place of raw samples, up to the very last one."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from ppgtorch.functional.filters import fir
from ppgtorch.methods.signals import Signals

JOIN_S = 0.5


@dataclass(frozen=True)
class _Tailed(Signals):
    def windows(self, signal: Tensor) -> Tensor:
        grid = Signals(self.ppg, self.fs, self.starts[:, :-1]).windows(signal)
        index = self.starts[:, -1:, None] + torch.arange(self.length, device=signal.device)
        tail = signal.gather(2, index.expand(-1, signal.shape[1], -1)).nan_to_num(0.0, 0.0, 0.0)
        return torch.cat([grid, tail[:, None]], dim=1)


def with_tail(signals: Signals) -> Signals:
    """The same signals with one more window, which ends on each item's last sample.

    The grid's last window stops up to 2 s short of the end, and a cleaned signal must not.
    """
    starts = torch.cat([signals.starts, (signals.stop - signals.length).clamp_min(0)], dim=1)
    return _Tailed(**vars(signals) | {"starts": starts})


def stitch_channels(signals: Signals, windows: Tensor, valid: Tensor, causal: bool) -> Tensor:
    """`Signals.stitch` where each channel has its own `valid` (batch, windows, channels)."""
    batch, _, channels, _ = windows.shape
    starts = signals.starts[:, None].expand(-1, channels, -1).flatten(0, 1)
    apart = Signals(signals.ppg.flatten(0, 1)[:, None], signals.fs, starts)
    rows = windows.transpose(1, 2).flatten(0, 1)[:, :, None]
    return apart.stitch(rows, valid.mT.flatten(0, 1), causal).reshape(batch, channels, -1)


def slow_level(signals: Signals, valid: Tensor, weight: Tensor | None = None) -> Tensor:
    """The PPG's level without pulse or breathing, (batch, channels, time): window means, cross-faded.

    It is NaN outside the `valid` (batch, windows, channels) windows. `weight` is (batch, time).
    """
    windows = signals.windows(signals.ppg)
    first = windows[..., :1]
    weights = torch.ones_like(first) if weight is None else signals.windows(weight[:, None])
    mean = ((windows - first) * weights).mean(-1, keepdim=True) / weights.mean(-1, keepdim=True)
    return stitch_channels(signals, (first + mean).expand_as(windows), valid, causal=False)


def splice(raw: Tensor, cleaned: Tensor, marked: Tensor, fs: float) -> Tensor:
    """`cleaned` where it is `marked` and finite, and `raw`, untouched, elsewhere: (..., time).

    Each cleaned stretch is bent to meet the raw samples beside it. A cross-fade would let the
    artifact back in.
    """
    offset = raw - cleaned
    known = offset - offset == 0
    taken = marked & known
    beside = pad(taken, (1, 1))
    anchor = (known & ~taken & (beside[..., :-2] | beside[..., 2:])).to(raw.dtype)
    reach = math.ceil(JOIN_S * fs)
    distance = torch.arange(-reach, reach + 1, device=raw.device, dtype=raw.dtype).abs()
    pull = reach / distance.clamp_min(1) - 1
    bend = fir(anchor * offset.nan_to_num(0.0, 0.0, 0.0), pull) / (fir(anchor, pull) + 1)
    return torch.where(taken, cleaned + bend, raw)
