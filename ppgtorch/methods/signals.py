"""What a method is given: a batch of signals and the windows laid over them."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from ppgtorch.functional.bands import band_limit, sliding_band_limit
from ppgtorch.functional.windowing import sliding_all, sliding_windows
from ppgtorch.grid import HOP_S, WINDOW_S, window_length

FLAT_S = 1.0
"""A channel that keeps one value for this long has lost contact or is saturated."""
_LARGEST = 1e30
"""A larger value counts as missing, since sums of it would overflow."""
_HOPS = WINDOW_S // HOP_S


@dataclass(frozen=True)
class Signals:
    """Raw samples at `fs` Hz. NaN marks a gap, and pads the shorter items of a batch.

    Attributes:
        ppg: (batch, channels, time).
        starts: (batch, windows), the first sample of each window.
        acc: (batch, axes, time).
        oximetry: (batch, 2, time), red and infrared.
        mask: (batch, time), the user's own artifact marks.
    """

    ppg: Tensor
    fs: float
    starts: Tensor
    acc: Tensor | None = None
    oximetry: Tensor | None = None
    mask: Tensor | None = None

    @property
    def length(self) -> int:
        """Samples in a window."""
        return window_length(self.fs)

    @property
    def stop(self) -> Tensor:
        """The sample after each item's last one that is not NaN: (batch, 1)."""
        time = torch.arange(1, self.ppg.shape[-1] + 1, device=self.ppg.device, dtype=torch.int32)
        return (time * (self.ppg == self.ppg)).flatten(1).amax(-1, keepdim=True).long()

    def windows(self, signal: Tensor) -> Tensor:
        """(batch, channels, time) -> (batch, windows, channels, length), with gaps as zeros."""
        signal = _finite(signal)
        if signal.shape[-1] == self.length:
            return signal[:, None]
        if hop := self._whole_hop:
            windows = sliding_windows(signal, self.length, hop)
            return windows[:, :, : self.starts.shape[1]].transpose(1, 2)
        items = torch.arange(signal.shape[0], device=signal.device)[:, None]
        return sliding_windows(signal, self.length, 1).transpose(1, 2)[items, self.starts]

    def band(
        self, signal: Tensor, valid: Tensor, band_hz: tuple[float, float], length: int
    ) -> Tensor:
        """`band_limit` of the `windows`, and zeros where not `valid` (batch, windows, channels)."""
        if (hops := self._shared_hops(signal)) is not None:
            limited = sliding_band_limit(_finite(hops), _HOPS, self.fs, *band_hz, length)
            return limited.transpose(1, 2).contiguous().mul_(valid[..., None])
        return band_limit(self.windows(signal), self.fs, *band_hz, length) * valid[..., None]

    def share(self, flags: Tensor) -> Tensor:
        """Share of each window's samples that are set: (batch, time) -> (batch, windows)."""
        total = pad(flags.to(torch.int32), (1, 0)).cumsum(-1, dtype=torch.int32)
        count = total.gather(1, self.starts + self.length) - total.gather(1, self.starts)
        return count.to(self.ppg.dtype) / self.length

    def complete(self, signal: Tensor) -> Tensor:
        """Whether a channel has no gap in a window: (batch, channels, time) -> (batch, windows, channels)."""
        if (hops := self._shared_hops(signal)) is not None:
            return sliding_all(hops.abs().amax(-1) < _LARGEST, _HOPS).mT
        return self._throughout(signal.abs() < _LARGEST, self.length)

    def alive(self, signal: Tensor) -> Tensor:
        """Whether a channel has neither a gap nor a flat stretch in a window; shapes as `complete`."""
        steps = max(int(FLAT_S * self.fs) - 1, 1)
        flat_from = sliding_all(~(signal[..., 1:] - signal[..., :-1]).bool(), steps)
        return self.complete(signal) & self._throughout(~flat_from, self.length - steps)

    def stitch(self, windows: Tensor, valid: Tensor, causal: bool) -> Tensor:
        """Join windows again: (batch, windows, channels, length) -> (batch, channels, time).

        Offline, the `valid` (batch, windows) ones are cross-faded. Causally, a sample comes from
        the first window that holds it. A sample that no window supplies is NaN.
        """
        batch, _, channels, length = windows.shape
        offset = torch.arange(length, device=windows.device)
        if causal:
            seen = pad(self.starts[:, :-1] - self.starts[:, 1:] + length, (1, 0))
            weight = (offset >= seen[..., None]).to(windows.dtype)
        else:
            weight = torch.sin((offset.to(windows.dtype) + 0.5) * (torch.pi / length)).square()
        weight = (weight * valid[..., None])[:, :, None]
        terms = torch.cat([torch.where(weight > 0, windows * weight, 0), weight], dim=2)
        index = (self.starts[..., None] + offset).flatten(1)[:, None].expand(-1, channels + 1, -1)
        total = windows.new_zeros(batch, channels + 1, self.ppg.shape[-1])
        total = total.scatter_add(2, index, terms.transpose(1, 2).flatten(2))
        return total[:, :-1] / total[:, -1:]

    @property
    def _whole_hop(self) -> int | None:
        """Samples from one window to the next, if that is a whole number."""
        hop = HOP_S * self.fs
        return int(hop) if hop == int(hop) else None

    def _shared_hops(self, signal: Tensor) -> Tensor | None:
        """The hops that the windows are made of, (batch, channels, hops, samples), if they are whole.

        A graph has none: sharing would be a table of its own there, and a step has nothing to share.
        """
        if not (hop := self._whole_hop) or torch.compiler.is_exporting():
            return None
        return signal[..., : (self.starts.shape[1] + _HOPS - 1) * hop].unflatten(-1, (-1, hop))

    def _throughout(self, flags: Tensor, span: int) -> Tensor:
        """Whether each window's first `span` flags are all set, as (batch, windows, channels)."""
        first = self.starts[:, None].expand(-1, flags.shape[1], -1)
        return sliding_all(flags, span).gather(2, first).mT


def _finite(signal: Tensor) -> Tensor:
    return signal.nan_to_num(0.0).clamp_(-_LARGEST, _LARGEST)
