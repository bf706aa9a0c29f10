"""The tracker's examples: stretched crops, and one person's pulse under another's motion."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ppgtorch.data.cache import Cached
from ppgtorch.grid import HOP_S, WINDOW_S
from ppgtorch.nn.rate_features import HIGH_BPM, LOW_BPM
from ppgtorch.training import separation
from ppgtorch.training.disturbances import FS, Array, Rng, high_passed, jolts, noise, recouple

CHANNELS = 3
NO_PULSE = 0.0
"""The label of a window in which there is no rate to find."""


@dataclass(frozen=True)
class Augmentation:
    """The share of examples that each change is made to."""

    borrowed_motion: float = 0.55
    no_accelerometer: float = 0.3
    fewer_channels: float = 0.3
    other_coupling: float = 0.5
    noise: float = 0.3
    jolts: float = 0.15
    high_pass: float = 0.25
    swinging_rate: float = 0.2
    pulse_lost: float = 0.1
    jump: float = 0.06
    gap: float = 0.08


@dataclass(frozen=True)
class _Crop:
    """A stretch of a recording, played from `start_s` at `speed`, backwards if that is negative.

    The speed swings by the share `swing`, once in `period_s`.
    """

    recording: Cached
    start_s: float
    speed: float
    swing: float = 0.0
    period_s: float = 1.0

    def played_s(self, time_s: Array) -> Array:
        turn = 2 * np.pi / self.period_s
        return self.start_s + self.speed * (time_s + self.swing / turn * np.sin(turn * time_s))

    def signal(self, name: str, time_s: Array, rows: Iterable[int]) -> Array:
        """NaN past the recording's ends."""
        values = self.recording[name]
        position = self.played_s(time_s) * separation.FS
        below = np.clip(position.astype(int), 0, values.shape[1] - 2)
        first = below.min()
        span = np.asarray(values[:, first : below.max() + 2])[list(rows)]
        left, right = span[:, below - first], span[:, below - first + 1]
        fraction = position - below
        return left + (right - left) * np.where(np.abs(fraction - 0.5) <= 0.5, fraction, np.nan)

    def hr_bpm(self, centre_s: Array) -> Array:
        labels = np.asarray(self.recording["hr_bpm"])
        window = (self.played_s(centre_s) - WINDOW_S / 2) / HOP_S
        # Interpolating the labels would halve their noise, and the intervals would come out narrow.
        trend = np.convolve(np.pad(labels, 2, mode="edge"), np.ones(5) / 5, "valid")
        trend = np.where(np.isfinite(trend), trend, labels)
        played = np.interp(window, np.arange(len(labels)), trend, left=np.nan, right=np.nan)
        nearest = np.round(window).astype(int).clip(0, len(labels) - 1)
        # A window's rate is taken between its first and last beats, a little inside its ends.
        speed = (self.played_s(centre_s + 3.6) - self.played_s(centre_s - 3.6)) / 7.2
        return (played + (labels - trend)[nearest]) * np.abs(speed)


class Mixtures:
    """`count` examples an epoch, each of `windows` windows: PPG, accelerometer and labels.

    A source is drawn in proportion to its weight, however many recordings it has.
    """

    def __init__(
        self,
        recordings: Sequence[Cached],
        count: int,
        windows: int,
        shares: Augmentation,
        seed: int,
        stretched: bool = True,
    ) -> None:
        self.stretched = stretched
        self.recordings, self.count, self.shares, self.seed = recordings, count, shares, seed
        self.centre_s = HOP_S * np.arange(windows) + WINDOW_S / 2
        self.time_s = np.arange(round((HOP_S * (windows - 1) + WINDOW_S) * FS)) / FS
        sizes = Counter(recording.source for recording in recordings)
        odds = np.array([recording.weight / sizes[recording.source] for recording in recordings])
        moving = odds * [1.0 if "acc" in recording else 0.2 for recording in recordings]
        self.any, self.moving = (np.cumsum(each) / each.sum() for each in (odds, moving))

    def __len__(self) -> int:
        return self.count

    def batch(self, indices: NDArray[np.int64], epoch: int) -> tuple[Array, ...]:
        examples = [self._example(np.random.default_rng([self.seed, epoch, i])) for i in indices]
        return tuple(np.stack(parts).astype(np.float32) for parts in zip(*examples, strict=True))

    def _example(self, rng: Rng) -> tuple[Array, Array, Array]:
        bare = rng.random() < self.shares.no_accelerometer
        ppg, acc, hr_bpm = self._scene(rng, bare)
        if rng.random() < self.shares.jump:
            at_s = rng.uniform(0.2, 0.7) * self.time_s[-1]
            later, others = self.time_s > at_s, self._scene(rng, bare)
            ppg[:, later], acc[:, later] = others[0][:, later], others[1][:, later]
            hr_bpm = np.where(self.centre_s > at_s, others[2], hr_bpm)
            hr_bpm[np.abs(self.centre_s - at_s) < WINDOW_S / 2] = np.nan
        if rng.random() < self.shares.gap:
            ppg[:, self._stretch(rng, 0.5, 30.0)[0]] = np.nan
        if bare:
            acc[:] = 0
        return ppg, acc, hr_bpm

    def _scene(self, rng: Rng, bare: bool) -> tuple[Array, Array, Array]:
        borrowed = rng.random() < self.shares.borrowed_motion
        recoupled = borrowed and rng.random() < self.shares.other_coupling
        heart = self._crop(rng, self.any, *((0.6, 1.35) if borrowed else (0.8, 1.25)))
        # Few hearts stay slow in a body that moves, and a slow stride must not pass for one.
        while borrowed and np.any(heart.hr_bpm(self.centre_s) < 58) and rng.random() < 0.85:
            heart = self._crop(rng, self.any, 0.6, 1.35)
        body = self._crop(rng, self.moving, 0.7 - 0.2 * recoupled, 1.2) if borrowed else heart
        if rng.random() < self.shares.swinging_rate:
            heart = replace(heart, swing=rng.uniform(-0.16, 0.16), period_s=rng.uniform(8, 45))
            body = body if borrowed else heart
        rows = rng.permutation(body.recording.shape("motion")[0])[:CHANNELS]
        # A sensor without an accelerometer mostly has one channel too.
        if rng.random() < self.shares.fewer_channels * (2.5 if bare else 1):
            rows = rows[: 1 if rng.random() < 0.75 else 2]
        pulse = heart.signal("pulse", self.time_s, rows % heart.recording.shape("pulse")[0])
        motion = body.signal("motion", self.time_s, rows)
        hr_bpm = heart.hr_bpm(self.centre_s)
        hr_bpm[(hr_bpm < LOW_BPM) | (hr_bpm > HIGH_BPM)] = np.nan
        if borrowed:
            motion *= np.exp(rng.normal(0, 0.45) + rng.normal(0, 0.25, (len(rows), 1)))
            motion *= 0.15 if rng.random() < 0.1 else 1
        acc = np.zeros((3, len(self.time_s)))
        if "acc" in body.recording:
            axes = range(min(body.recording.shape("acc")[0], 3))
            acc[axes] = body.signal("acc", self.time_s, axes)
        if recoupled:
            motion = recouple(rng, motion, acc) * np.exp(rng.uniform(-0.3, 0.7 if bare else 1.9))
        if rng.random() < self.shares.noise:
            motion += noise(rng, motion.shape) * np.exp(rng.uniform(-2.0, 1.1))
        if rng.random() < self.shares.jolts:
            motion += jolts(rng, motion.shape)
        if rng.random() < self.shares.pulse_lost:
            samples, inside = self._stretch(rng, 20.0, 4 * self.time_s[-1])
            pulse[:, samples] = 0
            hr_bpm[inside > 0.5] = np.nan
            hr_bpm[inside > 0.95] = NO_PULSE
            # A still recording's "motion" is mostly what the split left of its pulse.
            hiss = noise(rng, motion.shape) * (0.5 if rng.random() < 0.5 else 30.0)
            motion[:, samples] += hiss[:, samples]

        ppg = np.full((CHANNELS, len(self.time_s)), np.nan)
        ppg[: len(rows)] = pulse + motion
        if rng.random() < self.shares.high_pass:
            ppg[: len(rows)] = high_passed(rng, ppg[: len(rows)])
        return ppg, acc, hr_bpm

    def _crop(self, rng: Rng, odds: Array, slowest: float, fastest: float) -> _Crop:
        recording = self.recordings[min(int(np.searchsorted(odds, rng.random())), len(odds) - 1)]
        speed = float(np.exp(rng.uniform(np.log(slowest), np.log(fastest)))) ** self.stretched
        span_s = speed * self.time_s[-1]
        spare_s = max(recording.shape("pulse")[1] / separation.FS - span_s - 0.1, 0)
        start_s = float(np.clip(rng.uniform(-0.05, 1.05), 0, 1)) * spare_s
        if self.stretched and rng.random() < 0.15:
            return _Crop(recording, start_s + span_s, -speed)
        return _Crop(recording, start_s, speed)

    def _stretch(
        self, rng: Rng, shortest_s: float, longest_s: float
    ) -> tuple[NDArray[np.bool_], Array]:
        """A random stretch: its samples, and the share of each window that lies in it."""
        half_s = 0.5 * np.exp(rng.uniform(np.log(shortest_s), np.log(longest_s)))
        middle_s = rng.uniform(0, self.time_s[-1])
        inside = 0.5 + (half_s - np.abs(self.centre_s - middle_s)) / WINDOW_S
        return np.abs(self.time_s - middle_s) < half_s, inside.clip(0, 1)
