"""The learned segmenter as a method: the probability that each sample is corrupted."""

import math
from dataclasses import dataclass
from typing import Any

import torch

from ppgtorch.engine.estimate import Estimate, State
from ppgtorch.engine.method import Method
from ppgtorch.engine.signals import Signals
from ppgtorch.errors import InputError
from ppgtorch.functional.chunking import in_chunks
from ppgtorch.grid import HOP_S, WINDOW_S
from ppgtorch.methods.conditioning import condition
from ppgtorch.methods.marking import Marks, causal_marks, cross_fade, offline_marks
from ppgtorch.nn.rate_features import Conditioned
from ppgtorch.nn.segmenter import FRAMES, SegmenterNetwork


@dataclass(frozen=True)
class SegmenterSettings:
    threshold: float = 0.5
    """The network's probability above which a sample is marked. Raise it to mark less."""

    def __post_init__(self) -> None:
        if not 0 < self.threshold < 1:
            raise InputError(f"setting threshold must lie between 0 and 1, not {self.threshold}.")


class Segmenter(Method):
    """Artifacts from the PPG alone. Several channels are judged apart, and their logits averaged."""

    name = "segmenter"
    outputs = ("artifact", "corruption")
    Settings = SegmenterSettings
    model_kinds = ("segmenter",)
    context_s = WINDOW_S
    window_bytes = (0, 16e3)

    def __init__(self, fs: float, settings: Any = None, **options: Any) -> None:
        super().__init__(fs, settings, **options)
        self.network = SegmenterNetwork.of(self.stored_model("segmenter"))

    def estimate(self, signals: Signals, state: State) -> tuple[Estimate, State]:
        marks = self.mark(signals)
        return Estimate(artifact=marks.artifact, corruption=marks.corruption), state

    def mark(self, signals: Signals, windows: Conditioned | None = None) -> Marks:
        windows = windows or condition(Signals(signals.ppg, signals.fs))
        alive, valid = windows.alive[..., None], windows.alive.any(-1)
        logits = in_chunks(lambda rows: self.network(windows.ppg[:, rows]), alive, 1, 500)
        logits = (logits * alive).sum(2) / alive.sum(2).clamp_min(1)
        threshold = self.settings.threshold
        frames = (logits - math.log(threshold / (1 - threshold))).sigmoid()
        if self.causal:
            return causal_marks(signals, frames, valid)
        middle = torch.arange(FRAMES, device=frames.device, dtype=frames.dtype) + 0.5
        weights = torch.sin(middle * (torch.pi / FRAMES))
        track = cross_fade(frames, valid, weights, FRAMES * HOP_S // WINDOW_S)
        return offline_marks(signals, track, FRAMES / WINDOW_S)
