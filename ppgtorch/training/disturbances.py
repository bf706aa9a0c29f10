"""What other sensors and other ways of moving would do to a signal, drawn at random."""

import numpy as np
from numpy.typing import NDArray

FS = 25.0

Array = NDArray[np.floating]
Rng = np.random.Generator


def recouple(rng: Rng, motion: Array, acc: Array) -> Array:
    """An artifact as another strap would give it: (channels, time), at about the same power.

    It gains harmonics that the accelerometer hardly shows, and any of them may be the strongest.
    """
    known, axes = np.nan_to_num(motion), np.nan_to_num(acc)
    drive = _unit(rng.standard_normal((len(motion), 3)) @ _coloured(rng, axes))
    squashed = np.tanh(rng.uniform(0.5, 2) * drive + rng.normal(0, 1))
    bent = squashed + rng.normal(0, 0.4) * np.abs(drive)
    share = rng.random()
    mixed = share * _unit(known) + (1 - share) * _unit(bent - bent.mean(-1, keepdims=True))
    return _unit(_coloured(rng, mixed)) * np.clip(known.std(), 0.7, 2) + 0 * motion


def _coloured(rng: Rng, signal: Array) -> Array:
    hz = np.fft.rfftfreq(signal.shape[1], 1 / FS)
    bumps = np.interp(hz, np.linspace(0, 6, 8), rng.normal(0, 0.7, 8))
    gain = np.exp(bumps) * hz.clip(0.3, 4) ** rng.uniform(-0.7, 1.5) * (hz > 0.15) * (hz < 8)
    return np.fft.irfft(np.fft.rfft(signal) * gain, signal.shape[1])


def _unit(signal: Array) -> Array:
    return signal / (signal.std(-1, keepdims=True) + 1e-9)


def high_passed(rng: Rng, ppg: Array) -> Array:
    """As a sensor with its own filter gives it, which can leave the harmonics above the pulse."""
    hz = np.fft.rfftfreq(ppg.shape[1], 1 / FS)
    gain = (hz / np.hypot(hz, rng.uniform(0.6, 4.0))) ** rng.uniform(0.7, 2.5)
    return np.fft.irfft(np.fft.rfft(np.nan_to_num(ppg)) * gain, ppg.shape[1]) + 0 * ppg


def jolts(rng: Rng, shape: tuple[int, ...]) -> Array:
    """Sudden steps that die away, as when a strap shifts or the sensor changes its gain."""
    channels, samples = shape
    count = rng.integers(2, 25)
    at_s, decay_s = rng.uniform(0, samples / FS, (count, 1)), rng.lognormal(0, 1, (count, 1))
    since_s = (np.arange(samples) / FS - at_s).clip(0)
    rise = 1 - np.exp(-since_s / rng.uniform(0.02, 0.4))
    steps = rise * np.exp(-np.minimum(since_s / decay_s, 30))
    sizes = rng.normal(0, 1, count) * rng.lognormal(rng.uniform(1, 3), 0.4, (channels, count))
    return sizes @ steps


def noise(rng: Rng, shape: tuple[int, ...]) -> Array:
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
