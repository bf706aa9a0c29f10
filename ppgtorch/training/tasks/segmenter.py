"""Training the artifact segmenter."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from ppgtorch.data.cache import Cached
from ppgtorch.data.labelled import Labelled
from ppgtorch.nn.segmenter import SegmenterNetwork, SegmenterShape
from ppgtorch.nn.storage import Model
from ppgtorch.training.corruption import Windows
from ppgtorch.training.muon import muon_schedule
from ppgtorch.training.separation import FS, banded
from ppgtorch.training.task import Task, require_both_classes


@dataclass(frozen=True)
class SegmenterTraining:
    """An example is a bundle of 32 windows. A model given as `start` brings its own `shape`.

    A missed artifact costs `miss_cost` times as much as a false alarm.
    """

    batch_size: int = 8
    examples: int = 800
    learning_rate: float = 0.02
    weight_decay: float = 0.25
    miss_cost: float = 1.4
    shape: SegmenterShape = field(default_factory=SegmenterShape)


class SegmenterTask(Task):
    kind = "segmenter"
    Settings = SegmenterTraining
    label = "artifact"

    def cache_key(self) -> Any:
        return None

    def prepare(self, item: Labelled) -> Mapping[str, NDArray[Any]]:
        assert item.artifact is not None
        recording = item.recording
        ppg = banded(recording.ppg, recording.fs)
        nearest = np.round(np.arange(ppg.shape[1]) * recording.fs / FS).astype(int)
        marks = item.artifact[nearest.clip(max=recording.samples - 1)] | np.isnan(ppg).any(axis=0)
        ppg = np.nan_to_num(ppg)
        return {"ppg": (ppg / (ppg.std() or 1)).astype(np.float32), "artifact": marks}

    def check(self, recordings: Sequence[Cached]) -> None:
        require_both_classes(recordings)

    def begin(self, recordings: Sequence[Cached], start: Model | None) -> None:
        shape = self.settings.shape
        self.network = SegmenterNetwork.of(start) if start else SegmenterNetwork(shape)

    def examples(self, recordings: Sequence[Cached], training: bool) -> Windows:
        count = self.settings.examples if training else max(self.settings.examples // 8, 1)
        return Windows(recordings, count, self.seed)

    def training_step(self, batch: Sequence[Tensor], index: int) -> Tensor:
        loss = self._loss(*batch)
        self.log("loss", loss, prog_bar=True)
        return loss

    def validation_step(self, batch: Sequence[Tensor], index: int) -> None:
        loss = self._loss(*batch)
        self.log("val_loss", loss, batch_size=len(batch[0]), sync_dist=True)

    def configure_optimizers(self) -> Any:
        return muon_schedule(self, self.settings.learning_rate, self.settings.weight_decay)

    def model(self) -> Model:
        return Model(self.kind, asdict(self.network.shape), self.network.state_dict())

    def _loss(self, windows: Tensor, marks: Tensor) -> Tensor:
        cost = marks.new_full((), self.settings.miss_cost)
        return binary_cross_entropy_with_logits(self.network(windows), marks, pos_weight=cost)
