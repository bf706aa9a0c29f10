"""A real pulse's shape, laid at the times of a heart whose every second beat comes early."""

import numpy as np
from numpy.random import Generator

from ppgtorch.data.cache import Cached
from ppgtorch.datasets import separation
from ppgtorch.datasets.crops import Array

_AVERAGED = 8
_LEAST_SKEWNESS = 0.55
"""Of the slope. Pairs of rounder pulses could as well be single beats with a tall second wave."""
_SHORTEST_S = 0.43
"""Before this, a second wave would be taken for the beat's own reflection."""
_SLOW_SHARE = 0.25


def pulse_shape(rng: Generator, recording: Cached) -> Array | None:
    """The mean of a few beats from foot to foot, pointing up, if they rise steeply enough."""
    if "beats_s" not in recording or recording.shape("beats_s")[0] <= _AVERAGED + 1:
        return None
    first = rng.integers(recording.shape("beats_s")[0] - _AVERAGED - 1)
    beats = (recording["beats_s"][first : first + _AVERAGED + 1] * separation.FS).astype(int)
    length = int(np.median(np.diff(beats)))
    index = (beats[:-1, None] + np.arange(2 * length)).clip(0, recording.shape("pulse")[1] - 1)
    mean = (recording["pulse"][0, index] + recording["motion"][0, index]).mean(0)
    slope = np.diff(mean)
    skewness = np.mean(slope**3) / (np.mean(slope**2) + 1e-12) ** 1.5
    if not (0.4 < length / separation.FS < 1.3 and abs(skewness) > _LEAST_SKEWNESS):
        return None
    mean = mean * np.sign(skewness)
    shape = mean[(foot := mean[:length].argmin()) : foot + length + 1]
    return shape - np.linspace(shape[0], shape[-1], len(shape))


def lay_bigeminy(rng: Generator, shape: Array, time_s: Array) -> tuple[Array, Array]:
    """The pulse at unit power, and the times of its beats.

    Some stretches have a normal rhythm. So do some whole hearts, which beat as slowly as the pairs do.
    """
    is_slow = rng.random() < _SLOW_SHARE
    interval_s = 60 / (rng.uniform(31, 58) if is_slow else rng.uniform(56, 115))
    # The earlier a beat comes, the less the ventricle has filled, and the smaller is its pulse.
    lateness, earliest = rng.random() ** 1.5, max(0.55, _SHORTEST_S / interval_s)
    coupling = earliest + lateness * (0.92 - earliest)
    height = min(rng.uniform(0.25, 0.9) + 0.45 * lateness, 1) if rng.random() < 0.85 else 1
    number = np.arange(-4, int(1.1 * time_s[-1] / interval_s) + 8)
    ectopic = np.sin(number / rng.uniform(5, 30) + rng.uniform(0, 6)) > rng.uniform(-3, 0.5)
    is_early = ectopic & (number % rng.choice([2, 2, 2, 3]) == 0) & (not is_slow)
    steps = 1 + rng.uniform(0, 0.02) * rng.standard_normal(len(number))
    beats_s = interval_s * (np.cumsum(steps) - 4 - (1 - coupling) * is_early)
    heights = np.where(is_early, height, 1.0)
    heights = heights * rng.lognormal(0, rng.uniform(0, 0.08), len(number))
    shape_s = np.arange(len(shape)) / separation.FS
    shape_s = shape_s * (interval_s / shape_s[-1]) ** rng.uniform(0, 0.8)
    near = np.searchsorted(beats_s, time_s) - np.arange(1, 4)[:, None]
    waves = np.interp(time_s - beats_s[near], shape_s, shape, left=0, right=0)
    pulse = (waves * heights[near]).sum(0)
    return (pulse - pulse.mean()) / pulse.std(), beats_s
