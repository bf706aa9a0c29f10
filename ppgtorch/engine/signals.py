"""What a method is given: a batch of signals and the windows laid over them."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

import torch
from torch import Tensor

from ppgtorch.functional.bands import band_limit, sliding_band_limit
from ppgtorch.functional.windowing import sliding_all, sliding_windows
from ppgtorch.grid import HOP_S, HOPS_PER_WINDOW

FLAT_S = 1.0
"""A channel that keeps one value for this long has lost contact or is saturated."""
LARGEST = 1e30
"""A larger value counts as missing, since sums of it would overflow."""


@dataclass(frozen=True)
class Signals:
    """The samples that `Method.estimate` is given. NaN marks a gap, and pads shorter items.

    Window k of every item covers [2k, 2k + 8) seconds from the first sample. A sensor that the
    method does not declare, or that the recording lacks, is None.

    Attributes:
        ppg: (batch, channels, time). A float64 channel whose offset would drown its pulse in
            float32 comes without that offset.
        fs: the sampling rate in Hz, at which a hop of 2 s is a whole number of samples.
        acc: (batch, axes, time).
        oximetry: (batch, 2, time), red and infrared.
        mask: (batch, time), the user's own artifact marks.

    Example:
        >>> import torch
        >>> from ppgtorch.methods import Signals
        >>> ppg = torch.randn(1, 1, 300)
        >>> ppg[..., 275:] = torch.nan
        >>> signals = Signals(ppg, 25)
        >>> signals.count, signals.length, signals.hop, signals.starts, signals.stop
        (3, 200, 50, tensor([[  0,  50, 100]]), tensor([[275]]))
        >>> signals.windows(ppg).shape
        torch.Size([1, 3, 1, 200])
        >>> signals.complete(ppg)[0, :, 0], signals.fraction(ppg[:, 0].isnan())[0]
        (tensor([ True,  True, False]), tensor([0.0000, 0.0000, 0.1250]))
        >>> signals.band(ppg, signals.alive(ppg), (0.5, 4.0), 100).shape
        torch.Size([1, 3, 1, 100])
    """

    ppg: Tensor
    fs: float
    _: KW_ONLY
    acc: Tensor | None = None
    oximetry: Tensor | None = None
    mask: Tensor | None = None

    def __post_init__(self) -> None:
        if (HOP_S * self.fs) % 1:
            raise ValueError(f"at {self.fs:g} Hz a hop of {HOP_S} s is no whole number of samples.")

    @property
    def hop(self) -> int:
        """Samples from one window to the next."""
        return int(HOP_S * self.fs)

    @property
    def length(self) -> int:
        """Samples in a window."""
        return HOPS_PER_WINDOW * self.hop

    @property
    def count(self) -> int:
        """Windows on the grid."""
        return (self.ppg.shape[-1] - self.length) // self.hop + 1

    @property
    def starts(self) -> Tensor:
        """The first sample of each window: (batch, windows)."""
        starts = torch.arange(0, self.count * self.hop, self.hop, device=self.ppg.device)
        return starts.expand(self.ppg.shape[0], -1)

    @property
    def stop(self) -> Tensor:
        """The sample after each item's last one that is not NaN: (batch, 1)."""
        time = torch.arange(1, self.ppg.shape[-1] + 1, device=self.ppg.device, dtype=torch.int32)
        return (time * (self.ppg == self.ppg)).flatten(1).amax(-1, keepdim=True).long()

    def windows(self, signal: Tensor) -> Tensor:
        """Cut a `signal` (batch, channels, time) into (batch, windows, channels, length).

        Gaps become zeros.
        """
        if signal.shape[-1] == self.length:
            return without_gaps(signal)[:, None]
        return sliding_windows(without_gaps(signal), self.length, self.hop).transpose(1, 2)

    def band(
        self,
        signal: Tensor,
        valid: Tensor,
        band_hz: tuple[float, float],
        length: int,
        stride: int = 1,
    ) -> Tensor:
        """Each window of a `signal`, filtered to `band_hz` and resampled to `length` points.

        A window is filtered from its own samples alone. The result is zero where `valid`
        (batch, windows, channels) is not set. It has one window in each `stride`.
        """
        valid = valid[:, ::stride] if stride > 1 else valid
        # In a graph, sharing hops would need a table of its own, and a step has none to share.
        if torch.compiler.is_exporting():
            windows = self.windows(signal)[:, ::stride] if stride > 1 else self.windows(signal)
            return band_limit(windows, self.fs, *band_hz, length) * valid[..., None]
        hops = self._hops(signal)
        limited = sliding_band_limit(hops, HOPS_PER_WINDOW, self.fs, *band_hz, length, stride)
        return limited.transpose(1, 2).contiguous().mul_(valid[..., None])

    def fraction(self, flags: Tensor) -> Tensor:
        """The fraction of each window's `flags` that are set: (batch, time) -> (batch, windows)."""
        by_hop = self._hops(flags.to(self.ppg.dtype)).sum(-1)
        return sliding_windows(by_hop, HOPS_PER_WINDOW, 1).sum(-1) / self.length

    def complete(self, signal: Tensor) -> Tensor:
        """Whether each window of a `signal` has no gap, as (batch, windows, channels)."""
        # ONNX Runtime's maximum passes over NaN.
        if torch.compiler.is_exporting():
            return self._complete_by_samples(signal)
        hops = self._hops(signal)
        within = (hops.amax(-1) < LARGEST) & (hops.amin(-1) > -LARGEST)
        return sliding_all(within, HOPS_PER_WINDOW).mT

    def alive(self, signal: Tensor) -> Tensor:
        """As `complete`, but a flat stretch of the `signal` also counts as a gap."""
        steps = max(int(FLAT_S * self.fs) - 1, 1)
        flat_from = sliding_all(~(signal[..., 1:] - signal[..., :-1]).bool(), steps)
        return self.complete(signal) & self._throughout(~flat_from, self.length - steps)

    def _hops(self, signal: Tensor) -> Tensor:
        """The hops that the windows are made of: (batch, channels, hops, samples)."""
        samples = (self.count + HOPS_PER_WINDOW - 1) * self.hop
        return signal[..., :samples].unflatten(-1, (-1, self.hop))

    def _complete_by_samples(self, signal: Tensor) -> Tensor:
        return self._throughout(signal.abs() < LARGEST, self.length)

    def _throughout(self, flags: Tensor, span: int) -> Tensor:
        """Whether each window's first `span` flags are all set, as (batch, windows, channels)."""
        if flags.shape[-1] == span:
            return sliding_all(flags, span).mT
        first = self.starts[:, None].expand(-1, flags.shape[1], -1)
        return sliding_all(flags, span).gather(2, first).mT


def as_signals(sensors: Mapping[str, Tensor], fs: float) -> Signals:
    """Batches of the schema's sensors. Red or infrared alone is paired with a gap."""
    oximetry = None
    if lights := [sensors[name] for name in ("red", "ir") if name in sensors]:
        gap = lights[0] if len(lights) == 2 else torch.full_like(lights[0], torch.nan)
        oximetry = torch.stack([sensors.get("red", gap), sensors.get("ir", gap)], dim=1)
    return Signals(
        sensors["ppg"], fs, acc=sensors.get("acc"), oximetry=oximetry, mask=sensors.get("mask")
    )


def without_gaps(signal: Tensor) -> Tensor:
    """A signal whose missing samples are zeros, and whose sums stay finite."""
    if torch.compiler.is_exporting():
        # `nan_to_num` takes ten nodes. A value that is too large counts as missing either way.
        return torch.where(signal.abs() < LARGEST, signal, 0.0)
    return signal.nan_to_num(0.0).clamp_(-LARGEST, LARGEST)
