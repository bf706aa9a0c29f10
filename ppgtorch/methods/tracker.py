"""The learned tracker as a method: heart rate, its interval, and whether to trust it."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from ppgtorch.engine.estimate import Estimate, State
from ppgtorch.engine.method import Method
from ppgtorch.engine.signals import Signals
from ppgtorch.functional.markov import quantiles
from ppgtorch.methods.conditioning import condition
from ppgtorch.nn.rate_features import RATES, Conditioned
from ppgtorch.nn.tracker import FINE_LOW_BPM, TrackerNetwork


@dataclass(frozen=True)
class TrackerSettings:
    usable_width_bpm: float = 14.0
    """A window is usable if its 90% interval is no wider than this."""


class Tracker(Method):
    """Heart rate from any number of PPG channels, with an accelerometer or without.

    Attributes:
        rates_bpm: the heart rates along the last axis of `log_probability`.
    """

    name = "tracker"
    inputs = ("ppg", "acc")
    outputs = ("hr_bpm", "hr_low_bpm", "hr_high_bpm", "usable", "log_probability", "embedding")
    Settings = TrackerSettings
    model_kinds = ("tracker",)
    context_s = 64.0
    window_bytes = (26e3, 3e3)
    levels: Tensor
    rates_bpm: Tensor

    def __init__(self, fs: float, settings: Any = None, **options: Any) -> None:
        super().__init__(fs, settings, **options)
        self.network = TrackerNetwork.of(self.stored_model("tracker"))
        self.register_buffer("levels", torch.tensor([0.05, 0.5, 0.95]), persistent=False)
        rates_bpm = FINE_LOW_BPM + torch.arange(2 * RATES)
        self.register_buffer("rates_bpm", rates_bpm, persistent=False)

    def initial_state(self, signals: Signals) -> State:
        return self.network.initial_state(signals.ppg)

    def estimate(self, signals: Signals, state: State) -> tuple[Estimate, State]:
        return self.track(condition(signals), state)

    def track(self, windows: Conditioned, state: State) -> tuple[Estimate, State]:
        output, state = self.network(windows, state, self.causal)
        rates = FINE_LOW_BPM + quantiles(output.log_probability.exp(), self.levels)
        alive = windows.alive.any(-1, keepdim=True)
        low, median, high = torch.where(alive, rates, torch.nan).unbind(-1)
        low, high = low - self.network.margin_bpm, high + self.network.margin_bpm
        return Estimate(
            hr_bpm=median,
            hr_low_bpm=low,
            hr_high_bpm=high,
            usable=high - low <= self.settings.usable_width_bpm,
            log_probability=output.log_probability,
            embedding=output.embedding,
        ), state
