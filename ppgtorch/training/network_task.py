"""What the tasks of the beat network and the breathing network share."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from torch import Tensor

from ppgtorch.nn.storage import Model
from ppgtorch.training.muon import muon_schedule
from ppgtorch.training.task import Task


class NetworkTask(Task):
    """Muon on one `network`, which has a `shape`. A subclass gives the `loss` of a batch's tensors."""

    network: Any

    def loss(self, batch: Sequence[Tensor]) -> Tensor:
        raise NotImplementedError

    def training_step(self, batch: Sequence[Tensor], index: int) -> Tensor:
        loss = self.loss(batch)
        self.log("loss", loss, prog_bar=True)
        return loss

    def validation_step(self, batch: Sequence[Tensor], index: int) -> None:
        self.log("val_loss", self.loss(batch), batch_size=len(batch[0]), sync_dist=True)

    def configure_optimizers(self) -> Any:
        return muon_schedule(self, self.settings.learning_rate, self.settings.weight_decay)

    def model(self) -> Model:
        return Model(self.kind, asdict(self.network.shape), self.network.state_dict())
