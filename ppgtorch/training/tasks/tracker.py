"""Training the heart-rate tracker."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ppgtorch.data.cache import Cached
from ppgtorch.data.labelled import Labelled
from ppgtorch.engine.signals import Signals
from ppgtorch.errors import InputError
from ppgtorch.functional.markov import quantiles
from ppgtorch.grid import HOP_S
from ppgtorch.methods.conditioning import condition
from ppgtorch.methods.spec import MethodSpec, choose
from ppgtorch.nn.rate_features import HIGH_BPM, LOW_BPM, STEP_BPM
from ppgtorch.nn.storage import Model
from ppgtorch.nn.tracker import FINE_LOW_BPM, TrackerNetwork, TrackerShape
from ppgtorch.training.disturbances import FS
from ppgtorch.training.mixtures import NO_PULSE, Augmentation, Mixtures
from ppgtorch.training.muon import muon_schedule
from ppgtorch.training.separation import separate
from ppgtorch.training.task import Task

_PLAIN = Augmentation(*[0.0] * len(fields(Augmentation)))


@dataclass(frozen=True)
class TrackerTraining:
    """`examples` crops of `crop_s` make an epoch. A model given as `start` brings its own `shape`."""

    batch_size: int = 12
    examples: int = 1200
    crop_s: float = 80.0
    learning_rate: float = 0.02
    weight_decay: float = 0.02
    shape: TrackerShape = field(default_factory=TrackerShape)
    augmentation: Augmentation = field(default_factory=Augmentation)


class TrackerTask(Task):
    """Network and HMM are fitted together, on the causal and the offline answer in turn."""

    kind = "tracker"
    Settings = TrackerTraining
    label = "hr_bpm"

    def cache_key(self) -> Any:
        return None

    def prepare(self, item: Labelled) -> Mapping[str, NDArray[Any]]:
        return separate(item)

    def check(self, recordings: Sequence[Cached]) -> None:
        rates = (recording["hr_bpm"] for recording in recordings)
        if not any(np.any((hr_bpm >= LOW_BPM) & (hr_bpm <= HIGH_BPM)) for hr_bpm in rates):
            raise InputError(
                f"no training label lies between {LOW_BPM} and {HIGH_BPM} bpm. "
                "Give heart rates in beats a minute."
            )

    def begin(self, recordings: Sequence[Cached], start: Model | None) -> None:
        self.network = TrackerNetwork.of(start) if start else TrackerNetwork(self.settings.shape)

    def examples(self, recordings: Sequence[Cached], training: bool) -> Mixtures:
        settings = self.settings
        count = settings.examples if training else max(settings.examples // 8, 1)
        shares = settings.augmentation if training else _PLAIN
        return Mixtures(recordings, count, max(int(settings.crop_s / HOP_S), 1), shares, self.seed)

    def training_step(self, batch: Sequence[Tensor], index: int) -> Tensor:
        loss = self._loss(batch, causal=index % 2 == 0)
        self.log("loss", loss, prog_bar=True)
        return loss

    def validation_step(self, batch: Sequence[Tensor], index: int) -> None:
        loss = self._loss(batch, causal=index % 2 == 0)
        self.log("val_loss", loss, batch_size=len(batch[0]), sync_dist=True)

    def configure_optimizers(self) -> Any:
        return muon_schedule(self, self.settings.learning_rate, self.settings.weight_decay)

    def calibrate(self, training: Sequence[Cached], validation: Sequence[Cached]) -> None:
        """Widen the interval until it holds 90% of the labels of the noisiest real source."""
        known = validation or training
        known = [recording for recording in known if not recording.simulated] or known
        sources = {recording.source for recording in known}
        margins = [self._margin([r for r in known if r.source == source]) for source in sources]
        self.network.margin_bpm.copy_(torch.stack(margins).max().clamp(0, 3))

    def _margin(self, recordings: Sequence[Cached]) -> Tensor:
        windows = max(int(self.settings.crop_s / HOP_S), 1)
        plain, misses = Mixtures(recordings, 0, windows, _PLAIN, self.seed, stretched=False), []
        for causal in (False, True):
            ppg, acc, hr_bpm = map(torch.from_numpy, plain.batch(np.arange(60) + 60 * causal, 0))
            fine = self._answers(ppg, acc, causal)[0].exp()
            low, high = (FINE_LOW_BPM + quantiles(fine, torch.tensor([0.05, 0.95]))).unbind(-1)
            misses.append(torch.maximum(low - hr_bpm, hr_bpm - high))
        # A lost track is no noise in the labels, and no margin would mend it.
        missed = torch.cat(misses)
        return torch.where(missed < 8, missed, torch.nan).nanquantile(0.9).nan_to_num()

    def model(self) -> Model:
        return Model(self.kind, asdict(self.network.shape), self.network.state_dict())

    def choices(self, model: Model) -> Mapping[str, MethodSpec]:
        modes = {"causal": True, "offline": False}
        return {name: choose(self.kind, model=model, causal=mode) for name, mode in modes.items()}

    def _answers(self, ppg: Tensor, acc: Tensor, causal: bool) -> tuple[Tensor, Tensor, Tensor]:
        with torch.autocast(ppg.device.type, enabled=False):
            windows = condition(Signals(ppg, FS, acc=acc))
        (fine, coarse, _), _ = self.network(windows, self.network.initial_state(ppg), causal)
        return fine, coarse, windows.alive.any(-1)

    def _loss(self, batch: Sequence[Tensor], causal: bool) -> Tensor:
        ppg, acc, hr_bpm = batch
        fine, coarse, alive = self._answers(ppg, acc, causal)
        scored = alive & hr_bpm.isfinite()
        hr_bpm = hr_bpm.nan_to_num(NO_PULSE)
        answer = _target(hr_bpm, FINE_LOW_BPM, 1.0, fine.shape[-1])
        belief = _target(hr_bpm, LOW_BPM, STEP_BPM, coarse.shape[-1])
        surprise = -(answer * fine).sum(-1) - 0.3 * (belief * coarse).sum(-1)
        # Cross-entropy is blind to how far off a wrong ridge is; the ranked probability score is not.
        distance_bpm = (fine.exp() - answer).cumsum(-1).square().sum(-1)
        return ((surprise + 0.05 * distance_bpm) * scored).mean()


def _target(hr_bpm: Tensor, low_bpm: float, step_bpm: float, rates: int) -> Tensor:
    """A label shared between the two nearest rates, or among all of them where there is no pulse."""
    position = (hr_bpm[..., None] - low_bpm) / step_bpm
    nearness = (1 - (torch.arange(rates, device=hr_bpm.device) - position).abs()).clamp_min(0)
    return torch.where(hr_bpm[..., None] == NO_PULSE, 1 / rates, nearness)
