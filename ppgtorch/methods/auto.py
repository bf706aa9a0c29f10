"""The default pipeline: segment, track, clean along the harmonics, and measure SpO2."""

from dataclasses import dataclass, field, replace
from typing import Any

from ppgtorch.methods.conditioning import condition
from ppgtorch.methods.harmonics import clean_along_harmonics
from ppgtorch.methods.method import Estimate, Method, State
from ppgtorch.methods.segmenter import Segmenter, SegmenterSettings
from ppgtorch.methods.signals import Signals
from ppgtorch.methods.spo2 import NOTES, Spo2Settings, measure_spo2
from ppgtorch.methods.tracker import Tracker, TrackerSettings


@dataclass(frozen=True)
class AutoSettings:
    tracker: TrackerSettings = field(default_factory=TrackerSettings)
    segmenter: SegmenterSettings = field(default_factory=SegmenterSettings)
    spo2: Spo2Settings = field(default_factory=Spo2Settings)


class Auto(Method):
    """Everything that the channels allow."""

    name = "auto"
    Settings = AutoSettings
    model_kinds = ("tracker", "segmenter")
    continuous = True
    context_s = Tracker.context_s
    notes = NOTES

    def __init__(self, fs: float, settings: Any = None, **options: Any) -> None:
        super().__init__(fs, settings, **options)
        self.tracker = self.part(Tracker, self.settings.tracker)
        self.segmenter = self.part(Segmenter, self.settings.segmenter)

    def initial_state(self, signals: Signals) -> State:
        return self.tracker.initial_state(signals)

    def forward(self, signals: Signals, state: State) -> tuple[Estimate, State]:
        windows = condition(signals)
        marks = self.segmenter.mark(signals, windows)
        estimate, state = self.tracker.track(windows, state)
        estimate = replace(estimate, artifact=marks.artifact, corruption=marks.corruption)
        assert estimate.hr_bpm is not None
        if self.returns_signal:
            cleaned = clean_along_harmonics(signals, estimate.hr_bpm, marks.corruption, self.causal)
            estimate = replace(estimate, signal=cleaned)
        if signals.oximetry is not None:
            settings = self.settings.spo2
            spo2_pct, note = measure_spo2(signals, settings, estimate.hr_bpm, estimate.usable)
            estimate = replace(estimate, spo2_pct=spo2_pct, note=note)
        return estimate, state
