"""Putting cleaned windows back in the place of raw samples, up to the very last one."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from ppgtorch.functional.bands import band_limit
from ppgtorch.functional.filters import fir
from ppgtorch.grid import HOP_S
from ppgtorch.methods.signals import Signals

JOIN_S = 0.5


@dataclass(frozen=True)
class _Tailed(Signals):
    def windows(self, signal: Tensor) -> Tensor:
        return torch.cat([self._grid.windows(signal), self._tail(signal)], dim=1)

    def band(
        self, signal: Tensor, valid: Tensor, band_hz: tuple[float, float], length: int
    ) -> Tensor:
        tail = band_limit(self._tail(signal), self.fs, *band_hz, length) * valid[:, -1:, :, None]
        return torch.cat([self._grid.band(signal, valid[:, :-1], band_hz, length), tail], dim=1)

    def _shared_hops(self, signal: Tensor) -> None:
        """None, since the last window lies off the grid of hops."""

    @property
    def _grid(self) -> Signals:
        return Signals(self.ppg, self.fs, self.starts[:, :-1])

    def _tail(self, signal: Tensor) -> Tensor:
        index = self.starts[:, -1:, None] + torch.arange(self.length, device=signal.device)
        return self._grid.windows(signal.gather(2, index.expand(-1, signal.shape[1], -1)))


def with_tail(signals: Signals) -> Signals:
    """The same signals with one more window, which ends on each item's last sample.

    The grid's last window stops up to 2 s short of the end, and a cleaned signal must not.
    """
    starts = torch.cat([signals.starts, (signals.stop - signals.length).clamp_min(0)], dim=1)
    return _Tailed(**vars(replace(signals, starts=starts)))


def stitch_channels(signals: Signals, windows: Tensor, valid: Tensor, causal: bool) -> Tensor:
    """`Signals.stitch` where each channel has its own `valid` (batch, windows, channels)."""
    batch, _, channels, _ = windows.shape
    starts = signals.starts[:, None].expand(-1, channels, -1).flatten(0, 1)
    apart = Signals(signals.ppg.flatten(0, 1)[:, None], signals.fs, starts)
    rows = windows.transpose(1, 2).flatten(0, 1)[:, :, None]
    return apart.stitch(rows, valid.mT.flatten(0, 1), causal).reshape(batch, channels, -1)


def replace_samples(
    signals: Signals, pulse: Tensor, valid: Tensor, causal: bool, early_s: float = 0.0
) -> Tensor:
    """The PPG with each `valid` window's `pulse`, at any rate, on that window's level.

    (batch, windows, channels, length), (batch, windows, channels) -> (batch, channels, time).
    Samples that no such window holds stay as they are. `early_s` is how long before the middle of
    its span each sample of `pulse` was taken.
    """
    rate_hz = pulse.shape[-1] * signals.fs / signals.length
    own = band_limit(pulse, rate_hz, 0.0, rate_hz, signals.length)
    if shift := round(early_s * signals.fs):
        own = torch.cat([own[..., shift:], own[..., -1:].expand(*own.shape[:-1], shift)], dim=-1)
    windows = own + level(signals.windows(signals.ppg), signals.fs, causal)
    cleaned = stitch_channels(signals, windows, valid, causal)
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
    reach = math.ceil(JOIN_S * fs)
    distance = torch.arange(-reach, reach + 1, device=raw.device, dtype=raw.dtype).abs()
    pull = reach / distance.clamp_min(1) - 1
    bend = fir(anchor * offset.nan_to_num(0.0, 0.0, 0.0), pull) / (fir(anchor, pull) + 1)
    return torch.where(taken, cleaned + bend, raw)
