"""The learned segmenter as a method: the probability that each sample is corrupted."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from ppgtorch.engine.estimate import Estimate, State
from ppgtorch.engine.method import Method
from ppgtorch.engine.signals import Signals
from ppgtorch.errors import InputError
from ppgtorch.functional.chunking import in_chunks
from ppgtorch.functional.windowing import interleaved
from ppgtorch.grid import HOP_S, WINDOW_S
from ppgtorch.methods.conditioned import Conditioned
from ppgtorch.methods.frozen_networks import FrozenSegmenter
from ppgtorch.methods.marking import Marks, causal_marks, cross_fade, offline_marks
from ppgtorch.methods.segmenter.network import FRAMES, SegmenterNetwork, SegmenterShape
from ppgtorch.methods.user_networks import UserSegmenter
from ppgtorch.settings import override
from ppgtorch.storage.models import Model

_HOP_FRAMES = FRAMES * HOP_S // WINDOW_S
_BORROWED_WEIGHT, _CERTAIN_LOGIT = 1e-4, 20.0


@dataclass(frozen=True)
class SegmenterSettings:
    threshold: float = 0.5
    """The network's probability above which a sample is marked. Raise it to mark less."""

    def __post_init__(self) -> None:
        if not 0 < self.threshold < 1:
            raise InputError(f"setting threshold must lie between 0 and 1, not {self.threshold}.")


class Segmenter(Method):
    """Artifacts from the PPG, helped by an accelerometer if there is one.

    Several channels are judged apart, and the cleanest have the most weight. Offline, it judges only
    the windows of its stride, which still overlap.
    """

    name = "segmenter"
    inputs = ("ppg", "acc")
    outputs = ("artifact", "corruption")
    Settings = SegmenterSettings
    model_kinds = ("segmenter",)
    context_s = WINDOW_S
    window_bytes = (0, 16e3)

    def __init__(self, fs: float, settings: Any = None, **options: Any) -> None:
        super().__init__(fs, settings, **options)
        model = self.stored_model("segmenter")
        self.network = UserSegmenter.of(model) if model.class_path else load_segmenter(model)
        self.stride = self.network.stride(self.causal)
        self.window_bytes = 0, self.window_bytes[1] / self.stride
        self.removes_glitches = self.network.removes_glitches

    def estimate(self, signals: Signals, state: State) -> tuple[Estimate, State]:
        marks = self.mark(signals)
        return Estimate(artifact=marks.artifact, corruption=marks.corruption), state

    def mark(self, signals: Signals, windows: Conditioned | None = None) -> Marks:
        """The marks of these signals. `windows` saves conditioning them again."""
        if windows is None:
            windows = self.network.condition(signals, self.stride)
        logits, valid = self._logits(windows), windows.alive.any(-1)
        middle = torch.arange(FRAMES, device=logits.device, dtype=logits.dtype) + 0.5
        weights = torch.sin(middle * (torch.pi / FRAMES))
        if self.stride > 1:
            logits, judged = self._for_every_window(logits, windows, valid)
            weights = torch.where(judged, weights, _BORROWED_WEIGHT)
        threshold = self.settings.threshold
        frames = (logits - math.log(threshold / (1 - threshold))).sigmoid()
        if self.causal:
            return causal_marks(signals, frames, valid)
        track = cross_fade(frames, valid, weights, _HOP_FRAMES)
        return offline_marks(signals, track, FRAMES / WINDOW_S)

    def _logits(self, windows: Conditioned) -> Tensor:
        """Of an artifact in each frame, over all channels: (batch, windows, frames)."""
        if isinstance(self.network, UserSegmenter):
            return self.network(windows)
        ppg, explained = windows.strided_ppg, windows.explained
        valid = windows.strided(windows.alive)[..., None]

        def judge(rows: slice) -> Tensor:
            return self.network(ppg[:, rows], None if explained is None else explained[:, rows])

        return self.network.over_channels(in_chunks(judge, valid, 1, 500), valid)

    def _for_every_window(
        self, logits: Tensor, windows: Conditioned, valid: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Every window's logits from those of the anchors, and whether they are its own.

        An item's last window is judged too, without the accelerometer. Any other one repeats the
        nearest frame of a valid anchor beside it, which counts only next to a gap.
        """
        count, was_valid = valid.shape[1], windows.strided(valid)[..., None]
        firsts = torch.where(was_valid, logits[..., :1], _CERTAIN_LOGIT)
        following = pad(firsts[:, 1:], (0, 0, 0, 1), value=_CERTAIN_LOGIT)
        nearest = torch.where(was_valid, logits[..., -1:], following)
        every = interleaved([logits, *[nearest.expand_as(logits)] * (self.stride - 1)], count)

        index = torch.arange(count, device=valid.device)[:, None]
        last = (index * valid[..., None]).amax(1, keepdim=True)
        ppg, alive = (
            windows.ppg.take_along_dim(last[..., None], 1),
            windows.alive.take_along_dim(last, 1),
        )
        own = self._logits(Conditioned(ppg, alive, None, windows.levels[:, :1]))
        is_anchor, is_last = index % self.stride == 0, index == last
        return torch.where(is_last & ~is_anchor, own, every), is_anchor | is_last


def new_segmenter(shape: SegmenterShape) -> SegmenterNetwork:
    return FrozenSegmenter(shape) if shape.frozen else SegmenterNetwork(shape)


def load_segmenter(model: Model) -> SegmenterNetwork:
    network = new_segmenter(override(SegmenterShape(), model.settings))
    model.load_into(network)
    return network
