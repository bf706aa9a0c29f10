"""Overlap-add: putting cleaned windows back in the place of raw samples, up to the last one."""

import math
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import pad

from ppgtorch.engine.signals import Signals
from ppgtorch.functional.bands import band_limit
from ppgtorch.functional.filters import fir
from ppgtorch.grid import HOP_S

JOIN_S = 0.5
"""How far into a cleaned stretch it is bent to meet the raw samples."""


@dataclass(frozen=True)
class _WithTail(Signals):
    """The grid's windows, and after them one that ends on each item's last sample."""

    @cached_property
    def starts(self) -> Tensor:
        return torch.cat([self._grid.starts, (self.stop - self.length).clamp_min(0)], dim=1)

    def windows(self, signal: Tensor) -> Tensor:
        return torch.cat([self._grid.windows(signal), self._tail(signal)], dim=1)

    def band(
        self,
        signal: Tensor,
        valid: Tensor,
        band_hz: tuple[float, float],
        length: int,
        stride: int = 1,
    ) -> Tensor:
        assert stride == 1
        tail = band_limit(self._tail(signal), self.fs, *band_hz, length) * valid[:, -1:, :, None]
        return torch.cat([self._grid.band(signal, valid[:, :-1], band_hz, length), tail], dim=1)

    def fraction(self, flags: Tensor) -> Tensor:
        tail = self._tail(flags[:, None].to(self.ppg.dtype)).mean(-1)[..., 0]
        return torch.cat([self._grid.fraction(flags), tail], dim=1)

    def complete(self, signal: Tensor) -> Tensor:
        return self._complete_by_samples(signal)

    def _throughout(self, flags: Tensor, span: int) -> Tensor:
        # A signal of one window has one answer, which holds for the tail too.
        return super()._throughout(flags, span).expand(-1, self.starts.shape[1], -1)

    @property
    def _grid(self) -> Signals:
        return Signals(self.ppg, self.fs)

    def _tail(self, signal: Tensor) -> Tensor:
        index = self.starts[:, -1:, None] + torch.arange(self.length, device=signal.device)
        return self._grid.windows(signal.gather(2, index.expand(-1, signal.shape[1], -1)))


def with_tail(signals: Signals) -> Signals:
    """The same signals with one more window, which ends on each item's last sample.

    The grid's last window stops up to 2 s short of the end, and a cleaned signal must not.
    """
    return _WithTail(**vars(signals))


def overlap_add(
    windows: Tensor, valid: Tensor, starts: Tensor, samples: int, causal: bool
) -> Tensor:
    """Join windows again: (batch, windows, channels, length) -> (batch, channels, samples).

    Offline, the valid windows are cross-faded. Causally, a sample comes from the first window that
    holds it. A sample that no window supplies is NaN.

    Args:
        valid: (batch, windows, channels), or (batch, windows, 1) for all channels alike.
        starts: (batch, windows), the first sample of each window.
    """
    batch, _, channels, length = windows.shape
    offset = torch.arange(length, device=windows.device)
    if causal:
        seen = pad(starts[:, :-1] - starts[:, 1:] + length, (1, 0))
        weight = (offset >= seen[..., None, None]).to(windows.dtype)
    else:
        weight = torch.sin((offset.to(windows.dtype) + 0.5) * (torch.pi / length)).square()
    weight = weight * valid[..., None]
    terms = torch.cat([torch.where(weight > 0, windows, 0) * weight, weight], dim=2)
    index = (starts[..., None] + offset).flatten(1)[:, None].expand(-1, terms.shape[2], -1)
    sums = windows.new_zeros(batch, terms.shape[2], samples)
    sums = sums.scatter_add(2, index, terms.transpose(1, 2).flatten(2))
    total, mass = sums[:, :channels], sums[:, channels:]
    # Dividing by zero would give the same NaN, and a NaN gradient with it.
    return total / mass.clamp_min(1e-30) + torch.where(mass > 0, 0, torch.nan).to(mass.dtype)


def replace_samples(signals: Signals, pulse: Tensor, valid: Tensor, causal: bool) -> Tensor:
    """The PPG with each `valid` window's `pulse`, at any rate, on that window's level.

    (batch, windows, channels, length), (batch, windows, channels) -> (batch, channels, time).
    Samples that no such window holds stay as they are.
    """
    rate_hz = pulse.shape[-1] * signals.fs / signals.length
    own = band_limit(pulse, rate_hz, 0.0, rate_hz, signals.length)
    windows = own + level(signals.windows(signals.ppg), signals.fs, causal)
    cleaned = overlap_add(windows, valid, signals.starts, signals.ppg.shape[-1], causal)
    return torch.where(cleaned == cleaned, cleaned, signals.ppg)


def level(raw: Tensor, fs: float, causal: bool) -> Tensor:
    """Offline a window's mean; causally a trailing mean, which the next window continues."""
    first = raw[..., :1]
    if not causal:
        return first + (raw - first).mean(-1, keepdim=True)
    span = raw.shape[-1] - math.ceil(HOP_S * fs) - 1
    total = (raw - first).cumsum(-1)
    trailing = (total[..., span:] - total[..., :-span]) / span
    return first + torch.cat([trailing[..., :1].expand(*raw.shape[:-1], span), trailing], dim=-1)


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
    radius = math.ceil(JOIN_S * fs)
    distance = torch.arange(-radius, radius + 1, device=raw.device, dtype=raw.dtype).abs()
    taps = radius / distance.clamp_min(1) - 1
    bend = fir(anchor * offset.nan_to_num(0.0, 0.0, 0.0), taps) / (fir(anchor, taps) + 1)
    return torch.where(taken, cleaned + bend, raw)
