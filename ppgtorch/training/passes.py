"""Models that are fitted by sums over the examples, a pass per epoch, instead of by gradients."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ppgtorch.data.cache import Cached
from ppgtorch.training.task import Task


class Rows:
    """The rows of each recording's "features" and "labels", with the weight of its source."""

    def __init__(self, recordings: Sequence[Cached]) -> None:
        self.recordings = recordings
        self.edges = np.cumsum([0, *(recording.shape("labels")[0] for recording in recordings)])

    def __len__(self) -> int:
        return int(self.edges[-1])

    def batch(self, indices: NDArray[np.int64], epoch: int) -> tuple[NDArray[Any], ...]:
        owners, parts = np.searchsorted(self.edges, indices, side="right") - 1, []
        for owner in np.unique(owners):
            recording, rows = self.recordings[owner], indices[owners == owner] - self.edges[owner]
            weights = np.full(len(rows), recording.weight, dtype=np.float32)
            parts.append((recording["features"][rows], self.labels(recording, rows), weights))
        return tuple(np.concatenate(part) for part in zip(*parts, strict=True))

    def labels(self, recording: Cached, rows: NDArray[np.int64]) -> NDArray[Any]:
        return recording["labels"][rows]

    def sample(self, most: int = 20_000) -> list[Tensor]:
        """Rows from all over the cohort, few enough to hold."""
        indices = np.unique(np.linspace(0, len(self) - 1, most).astype(np.int64))
        return [torch.from_numpy(part) for part in self.batch(indices, 0)]


class PassTask(Task):
    """A subclass says how to `accumulate` a batch and how to `update` at the end of a pass."""

    shuffled = False

    def __init__(self, settings: Any, seed: int = 0) -> None:
        super().__init__(settings, seed)
        self.automatic_optimization = self.converged = False
        # DDP refuses a module that has nothing to learn by gradient.
        self.placeholder = torch.nn.Parameter(torch.zeros(()))

    def accumulate(self, features: Tensor, labels: Tensor, weights: Tensor) -> None:
        raise NotImplementedError

    def update(self) -> bool:
        """Whether the fit is over."""
        raise NotImplementedError

    def pass_loss(self) -> float:
        """What the last pass measured, over all processes."""
        raise NotImplementedError

    def total(self, own: Tensor) -> Tensor:
        """The sum over all processes."""
        return self.trainer.strategy.reduce(own, reduce_op="sum")

    def training_step(self, batch: Sequence[Tensor], index: int) -> None:
        with torch.autocast(self.device.type, enabled=False):
            self.accumulate(batch[0].float(), batch[1], batch[2].float())
        # Callbacks end an epoch before the module does, and they should see the updated model.
        if index + 1 == self.trainer.num_training_batches:
            self.converged = self.update()
            self.trainer.should_stop |= self.converged

    def on_train_end(self) -> None:
        if not self.converged and self.trainer.is_global_zero:
            message = f"the fit had not converged after {self.current_epoch} epochs"
            print(f"Warning: {message}. Raise trainer.max_epochs.", file=sys.stderr)

    def configure_optimizers(self) -> Any:
        return None
