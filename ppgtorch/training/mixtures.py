"""The tracker's examples: stretched crops, and one person's pulse under another's motion."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ppgtorch.data.cache import Cached
from ppgtorch.grid import HOP_S, WINDOW_S
from ppgtorch.nn.rate_features import HIGH_BPM, LOW_BPM
from ppgtorch.training import separation

FS = 25.0
CHANNELS = 3
NO_PULSE = 0.0
"""The label of a window in which there is no rate to find."""

Array = NDArray[np.floating]
Rng = np.random.Generator


@dataclass(frozen=True)
class Augmentation:
    """The share of examples that each change is made to."""

    borrowed_motion: float = 0.45
    no_accelerometer: float = 0.3
    fewer_channels: float = 0.3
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

    def signal(self, name: str, time_s: Array, rows: Sequence[int]) -> Array:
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
        heart = self._crop(rng, self.any, *((0.6, 1.35) if borrowed else (0.8, 1.25)))
        body = self._crop(rng, self.moving, 0.8, 1.2) if borrowed else heart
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
        if rng.random() < self.shares.noise:
            motion += _noise(rng, motion.shape) * np.exp(rng.uniform(-2.0, 1.1))
        if rng.random() < self.shares.jolts:
            motion += _jolts(rng, motion.shape)
        if rng.random() < self.shares.pulse_lost:
            samples, inside = self._stretch(rng, 20.0, 4 * self.time_s[-1])
            pulse[:, samples] = 0
            hr_bpm[inside > 0.5] = np.nan
            hr_bpm[inside > 0.95] = NO_PULSE
            # A still recording's "motion" is mostly what the split left of its pulse.
            hiss = _noise(rng, motion.shape) * (0.5 if rng.random() < 0.5 else 30.0)
            motion[:, samples] += hiss[:, samples]

        ppg = np.full((CHANNELS, len(self.time_s)), np.nan)
        ppg[: len(rows)] = pulse + motion
        if rng.random() < self.shares.high_pass:
            ppg[: len(rows)] = _high_passed(rng, ppg[: len(rows)])
        acc = np.zeros((3, len(self.time_s)))
        if "acc" in body.recording:
            axes = range(min(body.recording.shape("acc")[0], 3))
            acc[axes] = body.signal("acc", self.time_s, axes)
        return ppg, acc, hr_bpm

    def _crop(self, rng: Rng, odds: Array, slowest: float, fastest: float) -> _Crop:
        recording = self.recordings[min(np.searchsorted(odds, rng.random()), len(odds) - 1)]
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


def _high_passed(rng: Rng, ppg: Array) -> Array:
    """As a sensor with its own filter gives it, which can leave the harmonics above the pulse."""
    hz = np.fft.rfftfreq(ppg.shape[1], 1 / FS)
    gain = (hz / np.hypot(hz, rng.uniform(0.6, 4.0))) ** rng.uniform(0.7, 2.5)
    return np.fft.irfft(np.fft.rfft(np.nan_to_num(ppg)) * gain, ppg.shape[1]) + 0 * ppg


def _jolts(rng: Rng, shape: tuple[int, ...]) -> Array:
    """Sudden steps that die away, as when a strap shifts or the sensor changes its gain."""
    channels, samples = shape
    at_s, decay_s = (
        rng.uniform(0, samples / FS, (count := rng.integers(2, 25), 1)),
        rng.lognormal(0, 1, (count, 1)),
    )
    since_s = (np.arange(samples) / FS - at_s).clip(0)
    steps = (1 - np.exp(-since_s / rng.uniform(0.02, 0.4))) * np.exp(
        -np.minimum(since_s / decay_s, 30)
    )
    sizes = rng.normal(0, 1, count) * rng.lognormal(rng.uniform(1, 3), 0.4, (channels, count))
    return sizes @ steps


def _noise(rng: Rng, shape: tuple[int, ...]) -> Array:
    """From white to brown, of unit power above 0.5 Hz; at times shared by the channels, or in bursts."""
    channels, samples = shape
    size = 1 << samples.bit_length()
    hz = np.fft.rfftfreq(size, 1 / FS)
    colour = np.maximum(hz, 0.2) ** -rng.uniform(0, 1.3)
    colour *= 1 / np.sqrt(1 + (hz / rng.uniform(2, 12)) ** 8)
    white = rng.standard_normal((channels if rng.random() < 0.6 else 1, size))
    noise = np.fft.irfft(np.fft.rfft(white) * colour / np.sqrt(np.mean(colour[hz > 0.5] ** 2)))
    knots = rng.normal(0, rng.choice([0.0, 0.8]), samples // 50 + 2)
    return noise[:, :samples] * np.exp(np.interp(np.arange(samples) / 50, range(len(knots)), knots))
