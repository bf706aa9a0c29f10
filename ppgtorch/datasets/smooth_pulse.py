"""A pulse of two or three harmonics, as a sensor that smooths its signal gives."""

import numpy as np
from numpy.random import Generator

from ppgtorch.datasets.crops import Array


def lay_smooth_pulse(rng: Generator, time_s: Array) -> tuple[Array, Array]:
    """The pulse at unit power, and the times of its beats.

    Most are slow. Without them, a tracker takes every slow, round wave for the breathing of a heart
    that is too fast to see.
    """
    hz = (rng.uniform(38, 80) if rng.random() < 0.85 else rng.uniform(80, 150)) / 60
    breath = np.sin(2 * np.pi * hz / rng.uniform(3.3, 7) * time_s + rng.uniform(0, 6))
    swing, swell, drift = rng.uniform(0, [0.06, 0.15, 0.4]) * (rng.random(3) < 0.5)
    cycles = rng.random() + hz * np.cumsum((1 + swing * breath) * np.gradient(time_s))
    heights = [1, rng.uniform(0.1, 0.7), rng.uniform(0, 0.25) * (rng.random() < 0.5)]
    pulse = np.sin(2 * np.pi * (cycles[:, None] * [1, 2, 3] + rng.random(3))) @ heights
    pulse = pulse / pulse.std() * (1 + swell * breath) + drift * breath
    beats_s = np.interp(np.arange(1, int(cycles[-1]) + 1), cycles, time_s)
    return pulse + rng.uniform(0, 0.35) ** 2 * rng.standard_normal(len(time_s)), beats_s
