"""Training the heart-rate tracker: its examples, its loss, and the calibration of its interval."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import avg_pool1d, binary_cross_entropy_with_logits, pad

from ppgtorch.data.cache import Cached
from ppgtorch.data.labelled import Labelled
from ppgtorch.datasets.augmentation import NO_PULSE, Augmentation, Augmented, augment
from ppgtorch.datasets.mixtures import Mixtures
from ppgtorch.datasets.separation import separate
from ppgtorch.errors import InputError
from ppgtorch.functional.precision import full_precision
from ppgtorch.grid import HOP_S
from ppgtorch.methods.spec import MethodSpec, choose
from ppgtorch.methods.tracker.front_end import LOGITS_AVERAGED, Features
from ppgtorch.methods.tracker.method import load_tracker, new_tracker
from ppgtorch.methods.tracker.network import TrackerNetwork, TrackerOutput, TrackerShape
from ppgtorch.methods.tracker.rate_features import (
    FINE_LOW_BPM,
    HIGH_BPM,
    LOW_BPM,
    STEP_BPM,
    calibrated,
    rate_quantiles,
)
from ppgtorch.storage.models import Model
from ppgtorch.training.task import NetworkTask

Batch = Mapping[str, Tensor]

_BELIEF_WEIGHT, _DISTANCE_WEIGHT = 0.3, 0.05
_DOUBT = 0.4
"""Of the target for a rate beyond the range, the fraction that is spread over all rates."""
_NOISE_POWER = 0.05
"""The levelled power that noise alone has at any one rate."""
_JUDGED_WINDOWS = 11

_COVERAGE = 0.91
"""A little over the nominal 90%, since people who were not trained on are covered a little less."""
_MOST_BLUR_BPM, _MOST_MARGIN_BPM, _STEP_BPM = 1.5, 3.0, 0.05


@dataclass(frozen=True)
class TrackerTraining:
    """`examples` crops of `crop_s` make an epoch. A model given as `start` brings its own `shape`.

    `label_noise_bpm` gives, by a source's name, the mean error of its labels, such as a chest
    strap's smoothed readings. The tracker then does not learn to imitate that error.

    A fine-tuned model keeps the calibration of its start's interval, which is only widened where
    the validation people call for it. With `recalibrate` it is fitted anew, which needs many people.
    """

    batch_size: int = 12
    examples: int = 1200
    crop_s: float = 80.0
    learning_rate: float = 0.02
    weight_decay: float = 0.02
    shape: TrackerShape = field(default_factory=TrackerShape)
    augmentation: Augmentation = field(default_factory=Augmentation)
    label_noise_bpm: dict[str, float] = field(default_factory=dict)
    recalibrate: bool = False


class TrackerTask(NetworkTask):
    """Network and HMM are fitted together, on the causal and the offline answer to each example."""

    kind = "tracker"
    Settings = TrackerTraining
    label = "hr_bpm"
    is_fine_tuned = False

    def cache_key(self) -> Any:
        return "with beats and gravity"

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
        self.network = load_tracker(start) if start else new_tracker(self.settings.shape)
        self.is_fine_tuned = start is not None

    def examples(self, recordings: Sequence[Cached], training: bool) -> Mixtures:
        settings = self.settings
        count = self.example_count(training)
        fractions = settings.augmentation if training else Augmentation.none()
        noise_bpm = settings.label_noise_bpm
        return Mixtures(recordings, count, self._windows, fractions, self.seed, True, noise_bpm)

    def calibrate(self, training: Sequence[Cached], validation: Sequence[Cached]) -> None:
        """Fit the interval to the cleanest labels there are: real, exact, and counted from beats."""
        keeps = self.is_fine_tuned and not self.settings.recalibrate
        # A few people who were trained on are covered too well, and would narrow the interval.
        if keeps and not validation:
            return
        known = validation or training
        for is_clean in (
            lambda recording: not recording.simulated,
            lambda recording: recording.source not in self.settings.label_noise_bpm,
            lambda recording: "beats_s" in recording,
        ):
            known = [recording for recording in known if is_clean(recording)] or known
        sources = sorted({recording.source for recording in known})
        by_source = [[r for r in known if r.source == source] for source in sources]
        outputs = [self._labelled_outputs(each) for each in by_source]
        calibrate_interval(self.network, outputs, only_widen=keeps)

    def _labelled_outputs(self, recordings: Sequence[Cached]) -> tuple[Tensor, Tensor]:
        """The log-probabilities and labels of plain crops' windows, in both modes."""
        none = Augmentation.none()
        plain = Mixtures(recordings, 0, self._windows, none, self.seed, stretched=False)
        arrays = plain.batch(np.arange(60), 0)
        examples = augment({name: torch.from_numpy(x) for name, x in arrays.items()}, none)
        outputs, _, valid = self._outputs(examples)
        scored = valid.any(-1) & examples.hr_bpm.isfinite()
        log_probability = torch.cat([output.log_probability[scored] for output in outputs])
        return log_probability, examples.hr_bpm[scored].repeat(len(outputs))

    def choices(self, model: Model) -> Mapping[str, MethodSpec]:
        modes = {"causal": True, "offline": False}
        return {name: choose(self.kind, model=model, causal=mode) for name, mode in modes.items()}

    @property
    def _windows(self) -> int:
        return max(int(self.settings.crop_s / HOP_S), 1)

    def _outputs(self, examples: Augmented) -> tuple[list[TrackerOutput], Features, Tensor]:
        """The output in each mode, the features, and which channels of each window have a signal."""
        ppg, network = examples.ppg, self.network
        state = network.initial_state(ppg)
        # The front end's only parameters have a loss of their own, so no gradient need cross it.
        with torch.no_grad(), full_precision():
            windows = network.condition(examples.signals())
            features, _ = network.front_end(windows, state)
            stride = network.stride(causal=False)
            offline = features.at_stride(stride, windows.ppg) if stride > 1 else features
        outputs = [network.track(features, state, True)[0], network.track(offline, state, False)[0]]
        return outputs, features, windows.alive

    def loss(self, batch: Batch) -> Tensor:
        fractions = self.settings.augmentation if self.training else Augmentation.none()
        with full_precision():
            examples = augment(batch, fractions)
        outputs, features, valid = self._outputs(examples)
        scored = valid.any(-1) & examples.hr_bpm.isfinite()
        hr_bpm = examples.hr_bpm.nan_to_num(NO_PULSE)
        loss = torch.zeros_like(hr_bpm)
        for output in outputs:
            loss = loss + rate_loss(output, hr_bpm, batch["label_noise_bpm"]) / len(outputs)
            if output.out_of_range is not None:
                loss = loss + range_loss(output.out_of_range, hr_bpm) / len(outputs)
        if features is not None and features.channel_statistics is not None:
            counted = pad(valid.float(), (0, 0, LOGITS_AVERAGED - 1, 0))
            logits, _ = self.network.front_end.judge_channels(
                features.channel_statistics, counted, counted[:, : LOGITS_AVERAGED - 1]
            )
            power = features.channel_power
            loss = loss + channel_loss(logits, power, valid, examples.useless, hr_bpm)
        return (loss * scored).mean()


def rate_loss(output: TrackerOutput, hr_bpm: Tensor, label_noise_bpm: Tensor) -> Tensor:
    """The negative log-likelihood of the label, and its distance from the distribution."""
    fine, coarse = output.log_probability.float(), output.log_belief
    target = _target(hr_bpm, FINE_LOW_BPM, 1.0, fine.shape[-1])
    exact = -(target * fine).sum(-1)
    # A noisy label is the true rate plus Laplace noise, which the interval need not cover.
    rates_bpm = FINE_LOW_BPM + torch.arange(fine.shape[-1], device=fine.device)
    scale = label_noise_bpm.clamp_min(0.1)[..., None]
    noisy = -(fine - ((rates_bpm - hr_bpm[..., None]).abs() / scale).clamp_max(30)).logsumexp(-1)
    is_noisy = (label_noise_bpm > 0) & (hr_bpm > LOW_BPM) & (hr_bpm < HIGH_BPM)
    of_belief = -(_target(hr_bpm, LOW_BPM, STEP_BPM, coarse.shape[-1]) * coarse).sum(-1)
    # Cross-entropy is blind to how far off a wrong ridge is; the ranked probability score is not.
    distance_bpm = (fine.exp() - target).cumsum(-1).square().sum(-1)
    of_rate = torch.where(is_noisy, noisy, exact)
    return of_rate + _BELIEF_WEIGHT * of_belief + _DISTANCE_WEIGHT * distance_bpm


def range_loss(logits: Tensor, hr_bpm: Tensor) -> Tensor:
    """For saying whether a pulse is too slow or too fast for the tracker."""
    return binary_cross_entropy_with_logits(logits.float(), _beyond(hr_bpm), reduction="none").sum(
        -1
    )


def channel_loss(
    logits: Tensor, power: Tensor, valid: Tensor, useless: Tensor, hr_bpm: Tensor
) -> Tensor:
    """For judging channels: one is of use as far as it shows the pulse as well as the best one does.

    `logits` and `valid` are (batch, windows, channels), `power` has the rates too, and `useless`
    (batch, channels) marks the channels that were given no pulse.
    """
    valid = valid & ((hr_bpm >= LOW_BPM) & (hr_bpm <= HIGH_BPM))[..., None]
    valid = valid & (valid.sum(-1, keepdim=True) > 1)
    rate = ((hr_bpm - LOW_BPM) / STEP_BPM).round().long().clamp(0, power.shape[-1] - 1)
    at_rate = power.gather(-1, rate[..., None, None].expand(-1, -1, power.shape[2], 1))[..., 0]
    above = ((at_rate - _NOISE_POWER) * valid).mT
    nearby = avg_pool1d(above, _JUDGED_WINDOWS, 1, _JUDGED_WINDOWS // 2, count_include_pad=False)
    # Where motion hides the pulse in every channel, the rest of the example decides.
    excess = nearby.clamp_min(0) + 0.3 * above.mean(-1, keepdim=True).clamp_min(0) + 0.01
    excess = excess.mT * ~useless[:, None]
    target = (1.2 * (excess / (excess.amax(-1, keepdim=True) + 1e-6)) ** 1.5).clamp_max(1)
    loss = binary_cross_entropy_with_logits(logits.float(), target, reduction="none")
    return (loss * valid).sum(-1)


def _beyond(hr_bpm: Tensor) -> Tensor:
    """Whether a pulse is too slow, and too fast, fading in over 2 and 6 bpm: (..., 2)."""
    slow = ((LOW_BPM - hr_bpm) / 2).clamp(0, 1) * (hr_bpm != NO_PULSE)
    return torch.stack([slow, ((hr_bpm - HIGH_BPM) / 6).clamp(0, 1)], dim=-1)


def _target(hr_bpm: Tensor, low_bpm: float, step_bpm: float, rates: int) -> Tensor:
    """A label shared between the two nearest rates, or among all of them where there is no pulse."""
    position = (hr_bpm.clamp(LOW_BPM, HIGH_BPM)[..., None] - low_bpm) / step_bpm
    nearness = (1 - (torch.arange(rates, device=hr_bpm.device) - position).abs()).clamp_min(0)
    spread = torch.where(hr_bpm == NO_PULSE, 1.0, _DOUBT * _beyond(hr_bpm).sum(-1))[..., None]
    return nearness * (1 - spread) + spread / rates


def calibrate_interval(
    network: TrackerNetwork, sources: Sequence[tuple[Tensor, Tensor]], only_widen: bool = False
) -> None:
    """Set the blur and the margin that bring every source's coverage nearest to the nominal one.

    Each source is a pair of log-probabilities (windows, rates) and labels (windows,). With
    `only_widen`, the blur stays and the margin can only grow.
    """
    blurs = torch.arange(0, _MOST_BLUR_BPM, _STEP_BPM)[: 1 if network.blur_bpm is None else None]
    margins = torch.arange(0, _MOST_MARGIN_BPM, _STEP_BPM)
    if only_widen:
        blurs = blurs if network.blur_bpm is None else network.blur_bpm.clone()[None]
        margins = margins + network.margin_bpm
    deviation = torch.zeros(len(blurs), len(margins))
    for log_probability, hr_bpm in sources:
        if len(hr_bpm):
            quantiles = rate_quantiles(log_probability, network.levels)
            low, _, high = calibrated(quantiles, blurs[:, None, None], margins[:, None])
            coverage = ((low <= hr_bpm) & (hr_bpm <= high)).float().mean(-1)
            deviation += (coverage - _COVERAGE).square()
    blur, margin = divmod(int(deviation.argmin()), len(margins))
    network.margin_bpm.copy_(margins[margin])
    if network.blur_bpm is not None:
        network.blur_bpm.copy_(blurs[blur])
