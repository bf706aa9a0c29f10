"""The learned tracker as a method: heart rate, its interval, and whether to trust it."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from ppgtorch.functional.markov import quantiles
from ppgtorch.methods.conditioning import condition
from ppgtorch.methods.method import Estimate, Method, State
from ppgtorch.methods.signals import Signals
from ppgtorch.nn.rate_features import Conditioned
from ppgtorch.nn.tracker import FINE_LOW_BPM, TrackerNetwork


@dataclass(frozen=True)
class TrackerSettings:
    usable_width_bpm: float = 14.0
    """A window is usable if its 90% interval is no wider than this."""


class Tracker(Method):
    """Heart rate from any number of PPG channels, with an accelerometer or without."""

    name = "tracker"
    Settings = TrackerSettings
    model_kinds = ("tracker",)
    continuous = True
    context_s = 64.0
    levels: Tensor

    def __init__(self, fs: float, settings: Any = None, **options: Any) -> None:
        super().__init__(fs, settings, **options)
        self.network = TrackerNetwork.of(self.model("tracker"))
        self.register_buffer("levels", torch.tensor([0.05, 0.5, 0.95]), persistent=False)

    def initial_state(self, signals: Signals) -> State:
        return self.network.initial_state(signals.ppg)

    def forward(self, signals: Signals, state: State) -> tuple[Estimate, State]:
        return self.track(condition(signals), state)

    def track(self, windows: Conditioned, state: State) -> tuple[Estimate, State]:
        output, state = self.network(windows, state, self.causal)
        rates = FINE_LOW_BPM + quantiles(output.log_probability.exp(), self.levels)
        alive = windows.alive.any(-1, keepdim=True)
        low, median, high = torch.where(alive, rates, torch.nan).unbind(-1)
        low, high = low - self.network.margin_bpm, high + self.network.margin_bpm
        usable = high - low <= self.settings.usable_width_bpm
        return Estimate(hr_bpm=median, hr_low_bpm=low, hr_high_bpm=high, usable=usable), state
