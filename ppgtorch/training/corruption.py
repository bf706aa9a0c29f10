"""Random windows for the segmenter: labelled signal, varied in harmless ways, then spoilt."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import avg_pool1d, interpolate

from ppgtorch.data.cache import Cached
from ppgtorch.functional.bands import band_limit
from ppgtorch.functional.windowing import standardize
from ppgtorch.grid import WINDOW_S
from ppgtorch.methods.conditioning import BAND_HZ
from ppgtorch.nn import rate_features
from ppgtorch.nn.segmenter import FRAMES
from ppgtorch.training import separation

LENGTH = 2 * rate_features.LENGTH
FS = LENGTH / WINDOW_S

_STRETCH = 1.3
_BUNDLE, _SPOILT = 32, 5
_BORDER_DB = 9.0
"""An added disturbance is an artifact where the pulse is less than this above it, in band."""


class Windows:
    """`count` bundles of windows an epoch, each with the corrupted share of every frame.

    Sources share the windows by weight, however long they are.
    """

    def __init__(self, recordings: Sequence[Cached], count: int, seed: int) -> None:
        self.recordings, self.count, self.seed = recordings, count, seed
        seconds = np.array([recording.shape("ppg")[-1] for recording in recordings])
        source = np.unique([recording.source for recording in recordings], return_inverse=True)[1]
        odds = seconds / np.bincount(source, seconds)[source] * [r.weight for r in recordings]
        self.odds = odds / odds.sum()

    def __len__(self) -> int:
        return self.count

    def batch(self, indices: NDArray[np.int64], epoch: int) -> tuple[Tensor, ...]:
        bundles = [self._bundle(np.random.default_rng([self.seed, epoch, i])) for i in indices]
        return tuple(torch.stack(parts) for parts in zip(*bundles, strict=True))

    def _bundle(self, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        chosen = rng.choice(len(self.recordings), _BUNDLE // 2, p=self.odds)
        signal, marks = _cut([self.recordings[index] for index in chosen], rng)
        signal = _vary(_condition(signal), rng)
        marks = avg_pool1d(marks, LENGTH // FRAMES)
        signal[:_SPOILT], added = _spoil(signal[:_SPOILT], signal[-_SPOILT:], rng)
        marks[:_SPOILT] = torch.maximum(marks[:_SPOILT], added)
        signal = signal * _normal(rng, _BUNDLE, 1).sign()
        return standardize(band_limit(signal, FS, *BAND_HZ, rate_features.LENGTH)), marks


def _cut(recordings: Sequence[Cached], rng: np.random.Generator) -> tuple[Tensor, Tensor]:
    """Two windows of each recording, from random places, played faster or slower."""
    signals, marks, share = [], [], 2
    for recording in recordings:
        ppg, artifact = recording["ppg"], recording["artifact"]
        last = ppg.shape[-1] - 1.001
        step = np.minimum(
            separation.FS / FS * _STRETCH ** rng.uniform(-1, 1, (share, 1)), last / LENGTH
        )
        place = rng.random((share, 1)) * (last - step * LENGTH) + step * np.arange(LENGTH)
        index, channel = place.astype(int), rng.integers(len(ppg), size=(share, 1))
        before, after = ppg[channel, index], ppg[channel, index + 1]
        signals.append(before + (after - before) * (place - index).astype(np.float32))
        marks.append(artifact[index])
    order = rng.permutation(share * len(recordings))
    signal, mark = (torch.from_numpy(np.concatenate(rows)[order]) for rows in (signals, marks))
    return signal, mark.float()


def _vary(signal: Tensor, rng: np.random.Generator) -> Tensor:
    """What differs between sensors and people and is no artifact: filters, gain, breathing, hiss."""
    count = len(signal)
    hz = torch.fft.rfftfreq(2 * LENGTH, 1 / FS).clamp_min(0.5)
    tilt, turn = _uniform(rng, -0.4, 0.4, count), _uniform(rng, -0.6, 0.6, count)
    tilt = tilt + 1.5 * _uniform(rng, 0, 1, count) ** 8
    spectrum = torch.fft.rfft(torch.cat([signal, signal.flip(-1)], -1))
    response = torch.polar((tilt * hz.log()).exp(), turn.expand(-1, len(hz)))
    signal = standardize(torch.fft.irfft(spectrum * response)[:, :LENGTH])
    time_s = torch.arange(LENGTH) / FS
    breath = 2 * math.pi * _uniform(rng, 0.08, 0.4, count) * time_s
    depth, wander, hiss = (_uniform(rng, 0, 1, count) ** 3 for _ in range(3))
    signal = signal * (1 + 0.3 * depth * torch.sin(breath + _uniform(rng, 0, 7, count)))
    signal = signal + wander * torch.sin(breath + _uniform(rng, 0, 7, count))
    return signal + 0.2 * hiss * _normal(rng, count, LENGTH)


def _spoil(signal: Tensor, others: Tensor, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
    """Add noise or another window, in a burst or throughout, or lose the pulse for a while."""
    count = len(signal)
    kind = _uniform(rng, 0, 1, count)
    disturbance = _condition(torch.where(kind < 0.2, others, _noise(count, rng)))
    level_db = _uniform(rng, -20, 18, count)
    envelope = _bursts(count, rng)
    lost = (kind > 0.85) * envelope
    added = disturbance * envelope * 10 ** (level_db / 20)
    strength = torch.sigmoid((level_db + _BORDER_DB) / 1.5) * (envelope > 0.3)
    marks = avg_pool1d(torch.maximum(strength, lost), LENGTH // FRAMES)
    return _condition(signal) * (1 - lost) + added, marks


def _noise(count: int, rng: np.random.Generator) -> Tensor:
    """Noise from white to brown, half of it with a hump in the pulse's band."""
    hz = torch.fft.rfftfreq(LENGTH, 1 / FS).clamp_min(0.2)
    slope = (-_uniform(rng, -0.3, 1.5, count).clamp_min(0) * hz.log()).exp()
    distance = (hz - _uniform(rng, 0.3, 4, count)) / _uniform(rng, 0.4, 2, count)
    colour = torch.where(_uniform(rng, 0, 1, count) < 0.5, slope, 1 / (1 + distance**4))
    noise = torch.fft.irfft(torch.fft.rfft(_normal(rng, count, LENGTH)) * colour)
    swell = interpolate(_normal(rng, count, 8)[None], LENGTH, mode="linear")[0]
    return noise * (swell * _uniform(rng, -0.5, 0.6, count).clamp_min(0)).exp()


def _bursts(count: int, rng: np.random.Generator) -> Tensor:
    """Envelopes from 0 to 1, of a second up to more than the window."""
    half_s = 0.5 * 60 ** _uniform(rng, 0, 1, count)
    centre_s = WINDOW_S / 2 + _uniform(rng, -1, 1, count) * (WINDOW_S / 2 + half_s - 0.5)
    inside_s = half_s - (torch.arange(LENGTH) / FS - centre_s).abs()
    return (inside_s / _uniform(rng, 0.05, 0.5, count)).clamp(0, 1)


def _condition(signal: Tensor) -> Tensor:
    return standardize(band_limit(signal, FS, BAND_HZ[0], 9.0))


def _uniform(rng: np.random.Generator, low: float, high: float, count: int) -> Tensor:
    return torch.from_numpy(rng.uniform(low, high, (count, 1))).float()


def _normal(rng: np.random.Generator, *shape: int) -> Tensor:
    return torch.from_numpy(rng.standard_normal(shape, dtype=np.float32))
