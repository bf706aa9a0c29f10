"""The tracker's examples: stretched crops, and one person's pulse beside another's motion."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ppgtorch.data.cache import Cached, source_odds
from ppgtorch.data.simulator.heart import window_rates
from ppgtorch.datasets import separation
from ppgtorch.datasets.augmentation import NOISE_ROWS, UNIFORM_NUMBERS, Augmentation
from ppgtorch.datasets.bigeminy import lay_bigeminy, pulse_shape
from ppgtorch.datasets.crops import Array, Crop
from ppgtorch.datasets.disturbances import FS, random_numbers
from ppgtorch.datasets.smooth_pulse import lay_smooth_pulse
from ppgtorch.grid import HOP_S, WINDOW_S

CHANNELS = 3

_SLOW_BPM, _FAST_BPM = (19.0, 56.0), (170.0, 290.0)
"""Where `extreme_rate` puts a pulse. Both reach past the tracker's range, so that it learns to doubt."""
_SPEEDS = (0.25, 4.0)
_LONGEST_ECHO_S = 0.42
"""A wave that comes later than this after a beat is another beat."""

Example = dict[str, Any]


class Mixtures:
    """`count` examples an epoch, each of `windows` windows, for `augment` to finish.

    An example has `pulse`, `motion` and `acc` (3, time), `hr_bpm` and `label_noise_bpm` (windows,),
    its random numbers, and these flags: `bare` of an accelerometer or with one `in_g`, beats that
    are `paired`, and motion that is `borrowed`, to be `recoupled`, or `pure`
    of the example's own pulse.

    A source is drawn in proportion to its weight, however many recordings it has.
    """

    def __init__(
        self,
        recordings: Sequence[Cached],
        count: int,
        windows: int,
        fractions: Augmentation,
        seed: int,
        stretched: bool = True,
        label_noise_bpm: Mapping[str, float] | None = None,
    ) -> None:
        self.stretched, self.label_noise_bpm = stretched, label_noise_bpm or {}
        self.recordings, self.count, self.fractions, self.seed = recordings, count, fractions, seed
        self.centre_s = HOP_S * np.arange(windows) + WINDOW_S / 2
        self.time_s = np.arange(round((HOP_S * (windows - 1) + WINDOW_S) * FS)) / FS
        weight = source_odds(recordings, [recording.share for recording in recordings])
        moving = weight * [1.0 if "acc" in recording else 0.03 for recording in recordings]
        self.any, self.moving = (np.cumsum(each) / each.sum() for each in (weight, moving))

    def __len__(self) -> int:
        return self.count

    def batch(self, indices: NDArray[np.int64], epoch: int) -> dict[str, NDArray[Any]]:
        examples = [self._example(np.random.default_rng([self.seed, epoch, i])) for i in indices]
        return {name: np.stack([example[name] for example in examples]) for name in examples[0]}

    def _example(self, rng: Generator) -> Example:
        fractions = self.fractions
        extreme = rng.random() < fractions.extreme_rate
        paired = not extreme and rng.random() < fractions.bigeminy
        smooth = not (extreme or paired) and rng.random() < fractions.smooth_pulse
        rarely_moves = extreme or paired or smooth
        borrowed = rng.random() < fractions.borrowed_motion * (0.25 if rarely_moves else 1)
        flags = {
            "bare": rng.random() < fractions.no_accelerometer,
            "borrowed": borrowed,
            "recoupled": borrowed and rng.random() < fractions.other_coupling,
        }
        scene = self._scene(rng, extreme, **flags)
        if paired:
            scene |= self._in_bigeminy(rng, scene, borrowed)
        if smooth:
            scene |= self._with_pulse(scene, borrowed, *lay_smooth_pulse(rng, self.time_s))
        if rng.random() < fractions.jump:
            at_s, later = rng.uniform(0.2, 0.7) * self.time_s[-1], self._scene(rng, False, **flags)
            for name in ("pulse", "motion", "acc"):
                scene[name] = np.where(self.time_s > at_s, later[name], scene[name])
            for name in ("hr_bpm", "label_noise_bpm"):
                scene[name] = np.where(self.centre_s > at_s, later[name], scene[name])
            scene["hr_bpm"][np.abs(self.centre_s - at_s) < WINDOW_S / 2] = np.nan
            scene["pure"] &= later["pure"]
            scene["in_g"] &= later["in_g"]
        flags |= {"paired": paired}
        return scene | flags | random_numbers(rng, UNIFORM_NUMBERS, NOISE_ROWS, len(self.time_s))

    def _scene(
        self, rng: Generator, extreme: bool, bare: bool, borrowed: bool, recoupled: bool
    ) -> Example:
        body, heart = None, None
        if borrowed:
            body = self._crop(rng, self._draw(rng, self.moving), 0.7 - 0.2 * recoupled, 1.2)
            if not extreme and rng.random() < self.fractions.following_effort:
                heart = self._following_crop(rng, body)
        heart = heart or (self._extreme_crop(rng) if extreme else self._heart_crop(rng, borrowed))
        if rng.random() < self.fractions.swinging_rate:
            period_s = _log_uniform(rng, 4, 45)
            heart = replace(heart, swing=rng.uniform(-0.16, 0.16), period_s=period_s)
        body = body or heart
        rows = rng.permutation(body.recording.shape("motion")[0])[:CHANNELS]
        # A sensor without an accelerometer mostly has one channel too.
        if rng.random() < self.fractions.fewer_channels * (2.5 if bare else 1):
            rows = rows[: 1 if rng.random() < 0.75 else 2]
        pulse, motion = np.full((2, CHANNELS, len(self.time_s)), np.nan, np.float32)
        own_rows = rows % heart.recording.shape("pulse")[0]
        pulse[: len(rows)] = self._pulse(rng, heart, own_rows)
        motion[: len(rows)] = body.signal("motion", rows) * (borrowed or "acc" in body.recording)
        if borrowed:
            motion *= np.exp(rng.normal(0.15, 0.5) + rng.normal(0, 0.25, (CHANNELS, 1)))
            motion *= 0.15 if rng.random() < (0.7 if extreme else 0.1) else 1
        acc = np.zeros((3, len(self.time_s)), np.float32)
        # Motion that is played far too slowly or quickly is like no real motion, and goes unsensed.
        if "acc" in body.recording and (borrowed or not extreme or heart.recording.simulated):
            axes = range(min(body.recording.shape("acc")[0], 3))
            delay_s = rng.normal(0, 0.15) * (rng.random() < 0.4 * recoupled)
            acc[axes] = body.signal("acc", axes, delay_s)
        noise_bpm = self.label_noise_bpm.get(heart.recording.source, 0.0)
        return {
            "pulse": pulse,
            "motion": motion,
            "acc": acc,
            "hr_bpm": heart.hr_bpm(self.centre_s).astype(np.float32),
            "label_noise_bpm": np.full(len(self.centre_s), noise_bpm, np.float32),
            "pure": body.recording.simulated or borrowed,
            "in_g": "in_g" in body.recording,
        }

    def _in_bigeminy(self, rng: Generator, scene: Example, borrowed: bool) -> Example:
        """What changes in a scene if its heart is in bigeminy. Nothing, if no pulse is found to lay."""
        for _ in range(8):
            recording = self._draw(rng, self.any)
            if "acc" in recording or (shape := pulse_shape(rng, recording)) is None:
                continue
            return self._with_pulse(scene, borrowed, *lay_bigeminy(rng, shape, self.time_s))
        return {}

    def _with_pulse(self, scene: Example, borrowed: bool, pulse: Array, beats_s: Array) -> Example:
        """What changes in a scene if this pulse takes the place of its own."""
        return {
            "pulse": (pulse + 0 * scene["pulse"]).astype(np.float32),
            "motion": scene["motion"] * borrowed,
            "acc": scene["acc"] * borrowed,
            "hr_bpm": window_rates(beats_s.astype(float), len(self.centre_s)).astype(np.float32),
            "label_noise_bpm": 0 * scene["label_noise_bpm"],
            "pure": True,
        }

    def _pulse(self, rng: Generator, heart: Crop, rows: NDArray[np.int64]) -> Array:
        """A crop's pulse, at times with an echo that can make twice the rate the strongest."""
        # In a still recording, what the split took for motion is the detail of the pulse.
        parts = ("pulse",) if "acc" in heart.recording else ("pulse", "motion")
        pulse = np.sum([heart.signal(name, rows) for name in parts], axis=0)
        period_s = 60 * abs(heart.speed) / _typical_bpm(heart)
        if rng.random() < self.fractions.reflected_wave and period_s > 0:
            delay_s = min(period_s, _LONGEST_ECHO_S / 0.52 * abs(heart.speed))
            delay_s *= np.sign(heart.speed) * rng.uniform(0.3, 0.52)
            echo = np.sum([heart.signal(name, rows, delay_s) for name in parts], axis=0)
            pulse += rng.uniform(0.25, 0.75) * np.nan_to_num(echo)
        return pulse

    def _heart_crop(self, rng: Generator, borrowed: bool) -> Crop:
        if not borrowed:
            return self._crop(rng, self._draw(rng, self.any), 0.8, 1.25)
        while True:
            recording = self._draw(rng, self.any)
            heart = self._crop(rng, recording, *((0.6, 1.35) if "acc" in recording else (0.8, 1.9)))
            # Few hearts stay slow in a body that moves, and a slow stride must not pass for one.
            if not _typical_bpm(heart) < 60 or rng.random() > 0.85:
                return heart

    def _following_crop(self, rng: Generator, body: Crop) -> Crop | None:
        """Another pulse, played so that it rises and falls with the effort of the body's owner."""
        wanted_bpm = _trend_bpm(body) * np.exp(rng.normal(0.03, 0.13))
        for _ in range(8):
            crop = self._crop(rng, self._draw(rng, self.any), 1, 1)
            speed = wanted_bpm.mean() / _typical_bpm(crop)
            if 0.6 < speed < (1.4 if "acc" in crop.recording else 1.9):
                spare_s = _duration_s(crop.recording) - speed * self.time_s[-1]
                crop = Crop(crop.recording, self.time_s, max(spare_s, 0) * rng.random(), speed)
                course = wanted_bpm / (speed * _trend_bpm(crop))
                if np.all((course > 0.5) & (course < 2)):
                    return replace(crop, course=course)
        return None

    def _extreme_crop(self, rng: Generator) -> Crop:
        """A pulse, preferably of someone at rest, played at a very slow or very fast rate."""
        wanted_bpm = _log_uniform(rng, *(_SLOW_BPM if rng.random() < 0.55 else _FAST_BPM))
        for _ in range(6):
            crop = self._crop(rng, self._draw(rng, self.any), 1, 1)
            if (typical_bpm := _typical_bpm(crop)) < 105:
                break
        speed = float(np.clip(np.nan_to_num(wanted_bpm / typical_bpm, nan=1), *_SPEEDS))
        spare_s = _duration_s(crop.recording) - speed * self.time_s[-1]
        return Crop(crop.recording, self.time_s, max(min(crop.source_s.min(), spare_s), 0), speed)

    def _draw(self, rng: Generator, cumulative: Array) -> Cached:
        index = int(np.searchsorted(cumulative, rng.random()))
        return self.recordings[min(index, len(cumulative) - 1)]

    def _crop(self, rng: Generator, recording: Cached, slowest: float, fastest: float) -> Crop:
        speed = _log_uniform(rng, slowest, fastest) if self.stretched else 1.0
        span_s = speed * self.time_s[-1]
        spare_s = max(_duration_s(recording) - span_s, 0)
        start_s = min(max(rng.uniform(-0.05, 1.05), 0), 1) * spare_s
        if not self.stretched:
            start_s -= start_s % HOP_S
        elif rng.random() < 0.12:
            return Crop(recording, self.time_s, start_s + span_s, -speed)
        return Crop(recording, self.time_s, start_s, speed)


def _duration_s(recording: Cached) -> float:
    return recording.shape("pulse")[1] / separation.FS - 0.1


def _typical_bpm(crop: Crop) -> float:
    """The labelled rate in the middle of a crop, as it is played; NaN where unknown."""
    labels = crop.recording["hr_bpm"]
    window = int((crop.start_s + crop.speed * crop.time_s[-1] / 2) / HOP_S)
    return float(labels[min(max(window, 0), len(labels) - 1)]) * abs(crop.speed)


def _trend_bpm(crop: Crop) -> Array:
    """The recording's own rate at each sample of a crop, by every fourth label; NaN if it has none."""
    labels = np.asarray(crop.recording["hr_bpm"][::4])
    if not len(known := np.flatnonzero(np.isfinite(labels))):
        return np.full(len(crop.time_s), np.nan)
    return np.interp(crop.source_s, 4 * HOP_S * known + WINDOW_S / 2, labels[known])


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return low * (high / low) ** rng.random()
