"""IMAR (Salehizadeh and others): rebuild a corrupted stretch after the clean one before it."""

from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from ppgtorch.engine.estimate import Estimate, State
from ppgtorch.engine.method import Method
from ppgtorch.engine.overlap_add import replace_samples, splice, with_tail
from ppgtorch.engine.signals import Signals
from ppgtorch.errors import InputError
from ppgtorch.functional.chunking import in_chunks
from ppgtorch.functional.gradients import safe_divide
from ppgtorch.functional.hankel import hankel_components
from ppgtorch.functional.harmonics import fundamental
from ppgtorch.functional.spectra import interpolate_peak, peak_frequency, power_spectrum
from ppgtorch.functional.ssa import purify
from ppgtorch.functional.subspaces import joint_hankel_svd
from ppgtorch.grid import WINDOW_S
from ppgtorch.methods.marking import Marks
from ppgtorch.methods.segmenter import Segmenter, SegmenterSettings
from ppgtorch.methods.spo2 import NOTES, Spo2Settings, spo2_estimate, window_ratio
from ppgtorch.settings import require_positive

_FS, _LENGTH = 12.5, 100
_SEARCH = (0.2, 5.0, 97)
_STEP_HZ = 0.025
_CPU_WINDOWS = 24
"""The CPU takes so many at a time, whose matrices then stay in its cache."""
_MATCHED = 4
"""The strongest clean components, each of which is given a corrupted one."""
_CANDIDATES = 2
"""The corrupted components that are tried for each."""
_NO_MATCH = 99
"""Added to the rank of a component that does not match, which puts it after all that do."""
_FAR_HZ = 9.0
"""A distance beyond any in the band, for a component that has no frequency in it."""
_BORROWED, _UNMATCHED, _NO_CLEAN = range(len(NOTES), len(NOTES) + 3)


@dataclass(frozen=True)
class ImarSettings:
    """
    Attributes:
        lags_s, rank: SSA's embedding, and the components kept, which stand for the paper's top 5%.
        low_hz, high_hz: the range of a pulse's components.
        match_hz: how far a corrupted component's frequency may lie from a clean one's.
        stretch_s: for how long the rate is taken to be steady.
        reach_s: how far a clean window may lie from the one that it mends.
    """

    lags_s: float = 3.6
    rank: int = 14
    low_hz: float = 0.66
    high_hz: float = 3.0
    match_hz: float = 0.1
    iterations: int = 4
    stretch_s: float = 30.0
    reach_s: float = 120.0
    segmenter: SegmenterSettings = field(default_factory=SegmenterSettings)
    spo2: Spo2Settings = field(default_factory=Spo2Settings)

    def __post_init__(self) -> None:
        most = {"lags_s": 4, "rank": 24, "high_hz": 4, "iterations": 20, "reach_s": 900}
        require_positive(self, ("low_hz", "high_hz"), **most)
        if not _MATCHED <= self.rank <= self.lags_s * _FS:
            raise InputError(f"setting rank must be from {_MATCHED} to 12.5 times lags_s.")


@dataclass(frozen=True)
class Components:
    """`waves` (..., rank, 100) with their frequencies (..., rank); NaN for one outside the range."""

    waves: Tensor
    hz: Tensor

    def __getitem__(self, rows: slice) -> "Components":
        """Some of the windows."""
        return Components(self.waves[:, rows], self.hz[:, rows])


class Imar(Method):
    """The waveform, heart rate and SpO2 through a corrupted stretch, if they hold steady.

    What it rebuilds rests on the clean stretch, so it is never `usable`, and a note says so.
    """

    name = "imar"
    inputs = ("ppg", "red", "ir", "mask")
    outputs = ("hr_bpm", "artifact", "usable", "spo2_pct", "note", "corruption", "signal")
    Settings = ImarSettings
    modes = ("offline",)
    model_kinds = ("segmenter",)
    window_bytes = (0, 225e3)
    notes = (
        *NOTES,
        "not measured: rebuilt at the frequency and amplitude of the nearest clean stretch",
        "not measured: nothing matched, so the values rest on the nearest clean stretch",
        "no value: no clean stretch lies near enough to rebuild from",
    )

    def __init__(self, fs: float, settings: Any = None, **options: Any) -> None:
        super().__init__(fs, settings, **options)
        self.segmenter = self.submethod(Segmenter, self.settings.segmenter)
        self.context_s = self.settings.reach_s + 2 * WINDOW_S

    def estimate(self, signals: Signals, state: State) -> tuple[Estimate, State]:
        marks, grid = self.mark(signals), signals
        signals = with_tail(signals)
        alive = signals.alive(signals.ppg)
        present = alive.any(-1)
        clean = present & (signals.fraction(marks.corruption > 0.5) == 0)
        reference, has_clean = self.nearest_clean(signals, clean)

        ppg = signals.band(signals.ppg, alive, (0.5, 5.0), _LENGTH)
        power = _power(ppg)
        clean_bpm = 60 * fundamental(power, _STEP_HZ, 0.6, 3.5)
        held_bpm = _at(clean_bpm, reference)
        drift = self.stretch_bpm(signals, power, present & ~clean, held_bpm) / held_bpm
        own = self.decompose(ppg)
        wanted_hz = _at(own.hz, reference) * drift[..., None, None]
        wanted = Components(_at(own.waves[..., :_MATCHED, :], reference), wanted_hz)
        rebuilt = in_chunks(
            lambda rows: self.rebuild(own[rows], wanted[rows]), ppg, 1, _CPU_WINDOWS
        )
        matched = (rebuilt.abs().amax(-1) > 0) & has_clean[..., None]

        rebuilt_bpm = _peak_near(_power(rebuilt), held_bpm * drift, 60 * self.settings.match_hz)
        hr_bpm = torch.where(matched.any(-1), rebuilt_bpm, held_bpm * drift)
        hr_bpm = torch.where(present & has_clean, torch.where(clean, clean_bpm, hr_bpm), torch.nan)
        note = torch.where(
            has_clean, torch.where(matched.any(-1), _BORROWED, _UNMATCHED), _NO_CLEAN
        )
        note, spo2_pct = torch.where(present & ~clean, note, -1), None
        if signals.oximetry is not None:
            ratio = window_ratio(signals, self.settings.spo2, clean_bpm)
            spo2 = spo2_estimate(ratio, self.settings.spo2)
            measured, fault = spo2.spo2_pct, spo2.note
            # With the clean eigenvalues in both colours, the ratio of ratios is the clean one.
            spo2_pct = torch.where(present & has_clean, _at(measured, reference), torch.nan)[:, :-1]
            note = torch.where(clean | ~present, fault, note)
        signal = None
        if self.returns_signal:
            pulse = torch.where(clean[..., None, None], ppg, rebuilt)
            mended = replace_samples(signals, pulse, alive & (matched | clean[..., None]), False)
            signal = splice(grid.ppg, mended, marks.corruption[:, None] > 0.5, grid.fs)
        return Estimate(
            hr_bpm=hr_bpm[:, :-1],
            usable=clean[:, :-1],
            spo2_pct=spo2_pct,
            note=note[:, :-1],
            artifact=marks.artifact,
            corruption=marks.corruption,
            signal=signal,
        ), state

    def mark(self, signals: Signals) -> Marks:
        if signals.mask is None:
            return self.segmenter.mark(signals)
        return Marks(signals.mask.to(signals.ppg.dtype), signals.fraction(signals.mask))

    def nearest_clean(self, signals: Signals, clean: Tensor) -> tuple[Tensor, Tensor]:
        """The latest clean window, else the next; and whether there is one within reach."""
        before = signals.starts[:, :, None] - signals.starts[:, None]
        before_s = before.to(signals.ppg.dtype) / signals.fs
        within = clean[:, None] & (before_s.abs() <= self.settings.reach_s)
        cost = torch.where(before_s >= 0, before_s, self.settings.reach_s - before_s)
        cost, index = torch.where(within, cost, torch.inf).min(-1)
        return index, cost < torch.inf

    def stretch_bpm(
        self, signals: Signals, power: Tensor, corrupt: Tensor, held_bpm: Tensor
    ) -> Tensor:
        """The rate near the clean one that the corrupted stretch around each window shows.

        The paper decomposes a stretch whole, and so sees a pulse that 8 s of it would hide.
        """
        apart = (signals.starts[:, :, None] - signals.starts[:, None]).abs()
        around = corrupt[:, None] & (apart <= self.settings.stretch_s / 2 * signals.fs)
        # The tail window, which is last, repeats another's samples.
        pooled = around[..., :-1].to(power.dtype) @ power[:, :-1]
        hz = torch.arange(power.shape[-1], device=power.device, dtype=power.dtype) * _STEP_HZ
        return _peak_near(pooled * hz, held_bpm, 60 * self.settings.match_hz)

    def decompose(self, ppg: Tensor) -> Components:
        """Steps 1, 2 and 4: the strongest components, and those of them that could be a pulse's."""
        settings = self.settings
        left, _ = joint_hankel_svd(ppg[..., None, :], round(settings.lags_s * _FS), settings.rank)
        waves = hankel_components(left, ppg)
        hz = _frequency(waves)
        inside = (hz > settings.low_hz) & (hz < settings.high_hz)
        return Components(waves, torch.where(inside, hz, torch.nan))

    def rebuild(self, corrupted: Components, clean: Components) -> Tensor:
        """Steps 3 and 5 to 7: a corrupted component for each of the strongest clean ones, summed."""
        settings = self.settings
        target, target_hz = clean.waves[..., :_MATCHED, :], clean.hz[..., :_MATCHED]
        apart = (target_hz[..., None] - corrupted.hz[..., None, :]).abs().nan_to_num(_FAR_HZ)
        # Of those that match, the strongest: they come first.
        order = torch.arange(apart.shape[-1], device=apart.device)
        ranks = torch.where(apart <= settings.match_hz, order, order + _NO_MATCH)
        rank, index = ranks.topk(_CANDIDATES, largest=False)
        index = index.flatten(-2)[..., None].expand(-1, -1, -1, -1, _LENGTH)
        waves = corrupted.waves.gather(-2, index).unflatten(-2, (_MATCHED, _CANDIDATES))
        for _ in range(settings.iterations):
            waves = purify(waves, round(2 * _FS), 3)
        waves = waves * safe_divide(_size(target)[..., None, :], _size(waves))
        metric, wanted = waves.abs().mean(-1), target.abs().mean(-1, keepdim=True)
        misfit = (metric - wanted).abs() / wanted.clamp_min(1e-30)
        misfit = misfit + (_frequency(waves) - target_hz[..., None].nan_to_num(0.0)).abs()
        best = torch.where(rank < _NO_MATCH, misfit, misfit + _FAR_HZ).argmin(-1, keepdim=True)
        chosen = (torch.arange(_CANDIDATES, device=best.device) == best) & (rank < _NO_MATCH)
        return (waves * chosen[..., None]).sum((-3, -2))


def _at(values: Tensor, windows: Tensor) -> Tensor:
    return values[torch.arange(values.shape[0], device=values.device)[:, None], windows]


def _size(waves: Tensor) -> Tensor:
    """The amplitude, which stands for the singular value. Scaling by the peak keeps the squares in range."""
    peak = waves.abs().amax(-1, keepdim=True).detach()
    return peak * (safe_divide(waves, peak).square().mean(-1, keepdim=True) + 1e-6).sqrt()


def _unit_size(waves: Tensor) -> Tensor:
    return safe_divide(waves, _size(waves))


def _frequency(waves: Tensor) -> Tensor:
    power = power_spectrum(_unit_size(waves), _FS, *_SEARCH, "tukey")
    return peak_frequency(power, *_SEARCH[:2])


def _power(channels: Tensor) -> Tensor:
    """The channels' summed spectrum, from 0 Hz to twice the highest rate."""
    bins = round(6 / _STEP_HZ) + 1
    power = power_spectrum(_unit_size(channels), _FS, 0.0, 6.0, bins, "tukey")
    return pad(power.sum(-2), (0, round(1 / _STEP_HZ)))


def _peak_near(power: Tensor, near_bpm: Tensor, radius_bpm: float) -> Tensor:
    """The highest peak near a rate. A mere slope there moves the result little."""
    bpm = 60 * _STEP_HZ * torch.arange(power.shape[-1], device=power.device, dtype=power.dtype)
    taper = (1 - ((bpm - near_bpm[..., None]) / (2 * radius_bpm)).square()).clamp_min(0)
    return 60 * _STEP_HZ * interpolate_peak((power + 1e-12) * taper)
