"""IMAR (Salehizadeh and others): rebuild a corrupted stretch from the preceding clean one."""

import math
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
from ppgtorch.functional.bands import band_limit
from ppgtorch.functional.chunking import in_chunks, where_needed
from ppgtorch.functional.gradients import safe_divide
from ppgtorch.functional.hankel import hankel_components
from ppgtorch.functional.harmonics import fundamental
from ppgtorch.functional.spectra import interpolate_peak, peak_frequency, power_spectrum
from ppgtorch.functional.ssa import purify
from ppgtorch.functional.subspaces import joint_hankel_svd
from ppgtorch.grid import WINDOW_S
from ppgtorch.methods.imar.rate import BAND_HZ, FS, STEP_HZ, follow_rate
from ppgtorch.methods.marking import Marks
from ppgtorch.methods.segmenter.method import Segmenter, SegmenterSettings
from ppgtorch.methods.spo2.method import NOTES, Spo2
from ppgtorch.methods.spo2.span import SpanSpo2Settings, measure_over_span
from ppgtorch.settings import require_positive

_LENGTH = round(WINDOW_S * FS)
_SEARCH_STEP_HZ = 0.05
_ITERATION_LAGS_S, _ITERATION_RANK = 2.0, 3
_CPU_WINDOWS = 120
"""The CPU takes this many windows at a time, so that their matrices stay in its cache."""
_READING_BPM = 3.0
"""How far from the followed rate the rebuilt wave's peak is sought."""
_NO_MATCH = 99
"""Added to the rank of a component that does not match, which puts it after all that do."""
_FAR_HZ = 9.0
"""A distance beyond any in the band, for a component that has no frequency in it."""
_BORROWED, _UNMATCHED, _NO_CLEAN, _FOLLOWED, _NO_SPO2 = range(len(NOTES), len(NOTES) + 5)


@dataclass(frozen=True)
class ImarSettings:
    """
    Attributes:
        lags_s, rank: SSA's embedding, and the components kept, which stand for the paper's top 5%.
        low_hz, high_hz: the range of a pulse's components.
        match_hz: how far a corrupted component's frequency may lie from a clean one's.
        iterations: how often SSA is applied to a matching component.
        stretch_s: for how long the rate is taken to be about steady.
        reach_s: how far a clean window may lie from the one that it rebuilds.
        matched: the strongest clean components, each of which is given a corrupted one.
        candidates: the corrupted components that are tried for each.
        rate_hz: the lowest sampling rate for SSA. It is raised as `high_hz` and `rank` need.
        follow_rate: let the clean frequencies move with the rate that the corrupted stretch shows.
        copy_spo2: give a rebuilt window the clean one's SpO2, as the paper's step 3 does.
    """

    lags_s: float = 3.6
    rank: int = 14
    low_hz: float = 0.66
    high_hz: float = 3.0
    match_hz: float = 0.1
    iterations: int = 2
    stretch_s: float = 30.0
    reach_s: float = 120.0
    segmenter: SegmenterSettings = field(default_factory=SegmenterSettings)
    spo2: SpanSpo2Settings = field(default_factory=SpanSpo2Settings)
    matched: int = 4
    candidates: int = 2
    rate_hz: float = 7.5
    follow_rate: bool = True
    copy_spo2: bool = False

    def __post_init__(self) -> None:
        most = {"lags_s": 4, "rank": 24, "high_hz": 4, "iterations": 20, "reach_s": 900}
        require_positive(self, ("low_hz", "high_hz"), **most, rate_hz=FS)
        if not max(self.matched, self.candidates) <= self.rank <= self.lags_s * FS:
            raise InputError(
                "setting rank must be at least matched and candidates, and at most 12.5 times lags_s."
            )


@dataclass(frozen=True)
class Components:
    """`waves` (..., rank, time) with their frequencies (..., rank); NaN for one outside the range."""

    waves: Tensor
    hz: Tensor

    def __getitem__(self, rows: slice) -> "Components":
        """The components of some of the windows."""
        return Components(self.waves[:, rows], self.hz[:, rows])


class Imar(Method):
    """The waveform, heart rate and SpO2 through a corrupted stretch, from the preceding clean one.

    What it rebuilds rests on the clean stretch, so it is never `usable`, and a note says so.
    """

    name = "imar"
    inputs = ("ppg", "acc", "red", "ir", "mask")
    outputs = ("hr_bpm", "artifact", "usable", *Spo2.outputs, "corruption", "signal")
    Settings = ImarSettings
    modes = ("offline",)
    model_kinds = ("segmenter",)
    notes = (
        *NOTES,
        "not measured: rebuilt at the frequency and amplitude of the nearest clean stretch",
        "not measured: nothing matched, so the values rest on the nearest clean stretch",
        "no value: no clean stretch lies near enough to rebuild from",
        "not measured: the waveform is rebuilt, and the rate followed, from the nearest clean stretch",
        "not measured: rebuilt from the nearest clean stretch, and too disturbed for SpO2",
    )

    def __init__(self, fs: float, settings: Any = None, **options: Any) -> None:
        super().__init__(fs, settings, **options)
        self.segmenter = self.submethod(Segmenter, self.settings.segmenter)
        self.context_s = self.settings.reach_s + 2 * WINDOW_S
        settings = self.settings
        least_hz = max(settings.rate_hz, 2.5 * settings.high_hz, settings.rank / settings.lags_s)
        self.rate_hz = math.ceil(2 * least_hz) / 2
        # Each candidate's trajectory matrix is held about three times.
        entries = _ITERATION_LAGS_S * (WINDOW_S - _ITERATION_LAGS_S) * self.rate_hz**2
        self.window_bytes = 30e3, 40e3 + 12 * entries * settings.matched * settings.candidates

    def estimate(self, signals: Signals, state: State) -> tuple[Estimate, State]:
        marks, grid, settings = self.mark(signals), signals, self.settings
        signals = with_tail(signals)
        alive = signals.alive(signals.ppg)
        present = alive.any(-1)
        clean = present & (signals.fraction(marks.corruption > 0.5) == 0)
        reference, has_clean = self.nearest_clean(signals, clean)
        mended = present & has_clean & ~clean

        ppg = signals.band(signals.ppg, alive, BAND_HZ, _LENGTH)
        power = power_spectrum(_unit_size(ppg), FS, 0.0, 6.0, round(6 / STEP_HZ) + 1, "tukey")
        clean_bpm = 60 * fundamental(pad(power.sum(-2), (0, round(1 / STEP_HZ))), STEP_HZ, 0.6, 3.5)
        expected_bpm = held_bpm = _at(clean_bpm, reference)
        if settings.follow_rate:
            known = torch.where(present & has_clean, reference, -1)
            expected_bpm = self.follow(
                signals, ppg, power, clean_bpm.where(clean, torch.nan), known
            )

        rebuilt = self.mend(ppg, mended, reference, expected_bpm / held_bpm)
        matched = (rebuilt.abs().amax(-1) > 0) & mended[..., None]
        hr_bpm = torch.where(matched.any(-1), self.rate_of(rebuilt, expected_bpm), expected_bpm)
        hr_bpm = torch.where(clean, clean_bpm, hr_bpm.where(mended, torch.nan))

        kind = torch.where(
            matched.any(-1), _FOLLOWED if settings.follow_rate else _BORROWED, _UNMATCHED
        )
        note = torch.where(mended, kind, torch.where(present & ~clean, _NO_CLEAN, -1))
        estimate = Estimate(hr_bpm=hr_bpm[:, :-1], usable=clean[:, :-1], note=note[:, :-1])
        if signals.oximetry is not None:
            estimate.update(self.saturation(grid, estimate, _on_grid(signals, reference)[:, :-1]))
        if self.returns_signal:
            pulse = band_limit(rebuilt, self.rate_hz, 0.0, FS, _LENGTH)
            pulse = torch.where(clean[..., None, None], ppg, pulse)
            whole = replace_samples(signals, pulse, alive & (matched | clean[..., None]), False)
            estimate.update(
                signal=splice(grid.ppg, whole, marks.corruption[:, None] > 0.5, grid.fs)
            )
        estimate.update(artifact=marks.artifact, corruption=marks.corruption)
        return estimate, state

    def mark(self, signals: Signals) -> Marks:
        if signals.mask is None:
            return self.segmenter.mark(signals)
        return Marks(signals.mask.to(signals.ppg.dtype), signals.fraction(signals.mask))

    def nearest_clean(self, signals: Signals, clean: Tensor) -> tuple[Tensor, Tensor]:
        """The latest clean window, else the next; and whether there is one within reach."""
        before = signals.starts[:, :, None] - signals.starts[:, None]
        # In seconds, CUDA's division would put a window at the very edge out of reach.
        reach = round(self.settings.reach_s * signals.fs)
        within = clean[:, None] & (before.abs() <= reach)
        cost = torch.where(before >= 0, before, reach - before).to(signals.ppg.dtype)
        cost, index = torch.where(within, cost, torch.inf).min(-1)
        return index, cost < torch.inf

    def follow(
        self, signals: Signals, ppg: Tensor, power: Tensor, clean_bpm: Tensor, reference: Tensor
    ) -> Tensor:
        """The rate at which each window best repeats its clean one; see `follow_rate`."""
        index, unit = reference.clamp_min(0), _unit_size(ppg)
        # The channel with the sharpest spectrum stands for the pulse.
        sharpest = power.amax(-1).argmax(-1)[..., None, None].expand(-1, -1, 1, _LENGTH)
        pattern = _at((unit * unit.gather(-2, sharpest)).mean(-1), index) * (power.amax(-1) > 0)
        scaled = safe_divide(ppg, _at(_size(ppg), index)).clamp(-1e3, 1e3)
        reference = torch.where(reference < 0, -1, _on_grid(signals, index))
        bpm = follow_rate(
            scaled[:, :-1],
            pattern[:, :-1],
            clean_bpm[:, :-1],
            reference[:, :-1],
            self.settings.stretch_s,
        )
        return torch.cat([bpm, bpm.gather(1, _last_window(signals))], dim=1)

    def mend(self, ppg: Tensor, mended: Tensor, reference: Tensor, drift: Tensor) -> Tensor:
        """Steps 1 to 7 for the `mended` windows, whose rate is `drift` times their reference's."""
        uses = torch.zeros_like(drift).scatter_add(1, reference, mended.to(drift.dtype))
        waves, hz = where_needed(self.decompose, mended | (uses > 0), ppg)
        clean_waves, clean_hz = (
            _at(x[:, :, :, : self.settings.matched], reference) for x in (waves, hz)
        )

        def rebuild(*each: Tensor) -> tuple[Tensor]:
            own, clean = Components(*each[:2]), Components(*each[2:])
            return (
                in_chunks(
                    lambda rows: self.rebuild(own[rows], clean[rows]), own.hz, 1, _CPU_WINDOWS
                ),
            )

        wanted_hz = clean_hz * drift[..., None, None]
        return where_needed(rebuild, mended, waves, hz, clean_waves, wanted_hz)[0]

    def decompose(self, ppg: Tensor) -> tuple[Tensor, Tensor]:
        """Steps 1, 2 and 4: the strongest components, and those of them that could be a pulse's."""
        settings = self.settings
        ppg = band_limit(ppg, FS, 0.0, FS, round(WINDOW_S * self.rate_hz))
        lags = max(round(settings.lags_s * self.rate_hz), settings.rank)
        left, _ = joint_hankel_svd(ppg[..., None, :], lags, settings.rank, band_passed=True)
        waves = in_chunks(
            lambda rows: hankel_components(left[:, rows], ppg[:, rows]), ppg, 1, _CPU_WINDOWS
        )
        hz = self.frequency(waves)
        inside = (hz > settings.low_hz) & (hz < settings.high_hz)
        return waves, torch.where(inside, hz, torch.nan)

    def rebuild(self, corrupted: Components, clean: Components) -> Tensor:
        """Steps 3 and 5 to 7: a corrupted component for each of the clean ones, summed."""
        settings, target = self.settings, clean.waves
        apart = (clean.hz[..., None] - corrupted.hz[..., None, :]).abs().nan_to_num(_FAR_HZ)
        # The components are sorted by strength, so the first match is the strongest.
        order = torch.arange(apart.shape[-1], device=apart.device)
        ranks = torch.where(apart <= settings.match_hz, order, order + _NO_MATCH)
        rank, index = ranks.topk(settings.candidates, largest=False)
        index = index.flatten(-2)[..., None].expand(-1, -1, -1, -1, target.shape[-1])
        waves = corrupted.waves.gather(-2, index).unflatten(-2, (-1, settings.candidates))
        for _ in range(settings.iterations):
            waves = purify(waves, round(_ITERATION_LAGS_S * self.rate_hz), _ITERATION_RANK)
        waves = waves * safe_divide(_size(target)[..., None, :], _size(waves))
        chosen = rank < _NO_MATCH
        if settings.candidates > 1:
            metric, wanted = waves.abs().mean(-1), target.abs().mean(-1, keepdim=True)
            misfit = (metric - wanted).abs() / wanted.clamp_min(1e-30)
            misfit = misfit + (self.frequency(waves) - clean.hz[..., None].nan_to_num(0.0)).abs()
            best = torch.where(chosen, misfit, misfit + _FAR_HZ).argmin(-1, keepdim=True)
            chosen = chosen & (torch.arange(settings.candidates, device=best.device) == best)
        return (waves * chosen[..., None]).sum((-3, -2))

    def frequency(self, waves: Tensor) -> Tensor:
        bins = round(self.rate_hz / 2 / _SEARCH_STEP_HZ)
        band_hz = _SEARCH_STEP_HZ, _SEARCH_STEP_HZ * bins
        scaled = safe_divide(waves, waves.abs().amax(-1, keepdim=True))
        return peak_frequency(
            power_spectrum(scaled, self.rate_hz, *band_hz, bins, "tukey"), *band_hz
        )

    def rate_of(self, rebuilt: Tensor, near_bpm: Tensor) -> Tensor:
        """The rebuilt channels' highest peak near a rate. Without a peak the rate barely moves."""
        bins = round(self.rate_hz / 2 / STEP_HZ)
        power = power_spectrum(
            _unit_size(rebuilt), self.rate_hz, 0.0, STEP_HZ * (bins - 1), bins, "tukey"
        )
        hz = STEP_HZ * torch.arange(bins, device=power.device, dtype=power.dtype)
        radius_hz = _READING_BPM / 60 if self.settings.follow_rate else 2 * self.settings.match_hz
        taper = (1 - ((hz - near_bpm[..., None] / 60) / radius_hz).square()).clamp_min(0)
        return 60 * STEP_HZ * interpolate_peak((power.sum(-2) + 1e-12) * taper)

    def saturation(self, signals: Signals, rates: Estimate, reference: Tensor) -> Estimate:
        """SpO2 measured at these rates, and the notes with the SpO2 notes merged in."""
        settings, rebuilt = self.settings, rates.note >= 0
        found = rates.usable if settings.copy_spo2 else rates.hr_bpm > 0
        spo2, _ = measure_over_span(signals, settings.spo2, rates.hr_bpm, found)
        note = torch.where(rebuilt, rates.note, spo2.note)
        if settings.copy_spo2:
            # With the clean eigenvalues in both lights, the ratio of ratios is the clean one.
            spo2.update(spo2_pct=_at(spo2.spo2_pct, reference).where(rates.hr_bpm > 0, torch.nan))
        lacks_spo2 = (note == _FOLLOWED) & (spo2.note >= 0) & ~(spo2.spo2_low_pct > 0)
        spo2.update(
            note=torch.where(lacks_spo2, _BORROWED if settings.copy_spo2 else _NO_SPO2, note)
        )
        return spo2


def _last_window(signals: Signals) -> Tensor:
    """The last of the grid's windows that begins no later than the tail: (batch, 1)."""
    return (signals.starts[:, :-1] <= signals.starts[:, -1:]).sum(1, keepdim=True) - 1


def _on_grid(signals: Signals, windows: Tensor) -> Tensor:
    """Indices of windows, with the grid's last in place of the tail."""
    return torch.where(windows < signals.count, windows, _last_window(signals))


def _at(values: Tensor, windows: Tensor) -> Tensor:
    return values[torch.arange(values.shape[0], device=values.device)[:, None], windows]


def _size(waves: Tensor) -> Tensor:
    """The amplitude, which stands for the singular value. Scaling by the peak keeps the squares in range."""
    peak = waves.abs().amax(-1, keepdim=True).detach()
    return peak * (safe_divide(waves, peak).square().mean(-1, keepdim=True) + 1e-6).sqrt()


def _unit_size(waves: Tensor) -> Tensor:
    return safe_divide(waves, _size(waves))
