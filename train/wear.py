"""Fit the classifier behind `worn`, and write it to the package's weights.

    python -m train.wear ../shared/data

It runs with every tracker, so it learns only from the simulator and from the sets whose terms allow
commercial use. All other sets, and `not_worn`, are left for `benchmarks.accuracy.wear`.
"""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import safetensors.torch
import torch
from numpy.random import Generator
from scipy.signal import resample
from torch import Tensor, nn

from benchmarks.accuracy.hearts import one_pulse
from benchmarks.accuracy.unworn import dark_noise, device_filter, unworn
from ppgtorch import Recording, simulate
from ppgtorch.data.datasets import load_dataset
from ppgtorch.data.labelled import Labelled
from ppgtorch.data.simulator.clock import Timeline, log_uniform, unit_power
from ppgtorch.data.simulator.motion import MOTIONS
from ppgtorch.engine.chunks import chunk_signals
from ppgtorch.methods.conditioning import condition
from ppgtorch.methods.tracker.front_end import WEAR_STATISTICS, examine_channels
from ppgtorch.methods.tracker.wear import CLASSES, WEIGHTS_PATH

SOURCES = {
    "dwl": 0.27,
    "wrist_exercise": 0.17,
    "watch_daily": 0.12,
    "phone_rest": 0.06,
    "phone_hypoxia": 0.06,
    "mimic_af": 0.22,
    "bidmc": 0.1,
}
"""The sets, and the share of the real examples that each gives."""
_BEDSIDE = ("mimic_af", "bidmc")
_CROP_S, _RATES_HZ = 28, (12.5, 16, 25, 25, 25, 32, 50, 64)
_REAL, _EXTREME, _LAID, _PACED, _SIMULATED = 2600, 1800, 1200, 700, 500
_UNWORN = {
    "lamp": (900, "flicker"),
    "table": (1200, "noise"),
    "handled": (700, "motion"),
    "bag": (2200, "motion"),
}
_WIDTH, _STEPS, _BATCH = 48, 30_000, 512


def load_sources(data: Path) -> list[list[Labelled]]:
    return [load_dataset(data / name) for name in SOURCES]


def draw_crop(sources: Sequence[Sequence[Labelled]], rng: Generator, seconds: float) -> Recording:
    items = sources[int(rng.choice(len(sources), p=list(SOURCES.values())))]
    recording = items[int(rng.integers(len(items)))].recording
    samples = min(round(seconds * recording.fs), recording.samples)
    first = int(rng.integers(recording.samples - samples + 1))
    return recording.piece(first, first + samples)


def _real(sources: Sequence[Sequence[Labelled]], rng: Generator) -> Recording:
    """One channel of a real recording, now and then played slower or faster."""
    speed = float(log_uniform(rng, 0.45, 2.8)) if rng.random() < 0.3 else 1.0
    crop = draw_crop(sources, rng, _CROP_S * speed)
    ppg = crop.ppg[rng.integers(len(crop.ppg)) * (rng.random() < 0.5)]
    return Recording(ppg, max(round(crop.fs * speed), 12), acc=crop.acc)


def _at_bedside(sources: Sequence[Sequence[Labelled]], rng: Generator) -> Labelled:
    items = [item for name in _BEDSIDE for item in sources[list(SOURCES).index(name)]]
    return items[int(rng.integers(len(items)))]


def _laid(sources: Sequence[Sequence[Labelled]], rng: Generator) -> Recording:
    """One real pulse over and over, at a rate that varies little or not at all."""
    item, clock = _at_bedside(sources, rng), Timeline(_CROP_S * 100, 100)
    shape = one_pulse(item, rng.uniform(0, item.recording.duration_s - 30))
    breath = np.sin(clock.phase(rng, np.full(clock.samples, rng.uniform(0.1, 0.5))))
    swing, swell, drift = rng.uniform(0, [0.05, 0.15, 0.6]) * (rng.random(3) < 0.65)
    cycles = clock.phase(rng, log_uniform(rng, 38, 150) / 60 * (1 + swing * breath)) / (2 * np.pi)
    wave = np.interp(cycles % 1, np.linspace(0, min(rng.uniform(0.75, 1.3), 1), len(shape)), shape)
    wave = unit_power(wave - wave.mean()) * (1 + swell * breath) + drift * breath
    return Recording(wave + log_uniform(rng, 0.001, 0.1) * rng.standard_normal(len(wave)), clock.fs)


def _extreme(sources: Sequence[Sequence[Labelled]], rng: Generator) -> Recording:
    """A clean pulse at the bedside, played so slowly or quickly that it is as steady as a lamp."""
    item = _at_bedside(sources, rng)
    assert item.hr_bpm is not None
    hr_bpm = rng.uniform(*((22, 50) if rng.random() < 0.23 else (170, 270)))
    speed = float(hr_bpm / np.nanmedian(item.hr_bpm))
    crop = draw_crop([[item]] * len(SOURCES), rng, _CROP_S * speed)
    return Recording(crop.ppg[0], round(crop.fs * speed))


def _paced(rng: Generator) -> Recording:
    """One simulated pulse, repeated at a rate that never varies."""
    hr_bpm = rng.uniform(45, 170)
    truth = simulate(
        12, 200, seed=int(rng.integers(2**31)), channels=1, hr_bpm=hr_bpm, motion="none"
    )
    assert truth.beats_s is not None
    first, stop = (200 * truth.beats_s[2:4]).astype(int)
    beat = truth.recording.ppg[0, first : stop + 1]
    beat = (beat - np.linspace(beat[0], beat[-1], len(beat)))[:-1]
    beat = resample(resample(beat - beat.mean(), rng.choice([7, 9, 25])), 400)
    if rng.random() < 0.35:
        # A smooth pulse is two harmonics. Unlike a lamp's wave, it is not its own mirror image.
        phase, turn = np.linspace(0, 2 * np.pi, 400, endpoint=False), rng.uniform(-1.2, 1.2)
        beat = np.sin(phase) + rng.choice([-1, 1]) * rng.uniform(0.25, 0.7) * np.sin(
            2 * phase + turn
        )
    clock = Timeline(_CROP_S * 50, 50)
    wave = unit_power(beat[(clock.time_s * hr_bpm / 60 % 1 * len(beat)).astype(int)])
    wave = wave + rng.uniform(0, 0.3) * wave**2
    breath = np.sin(2 * np.pi * rng.uniform(0.15, 0.4) * clock.time_s) * rng.uniform(-0.1, 0.15)
    breath *= rng.random() < 0.6
    return Recording(wave * (1 + breath) + 2 * breath + 0.003 * dark_noise(rng, clock), clock.fs)


def _simulated(rng: Generator) -> Recording:
    return simulate(
        _CROP_S,
        float(rng.choice(_RATES_HZ)),
        seed=int(rng.integers(2**31)),
        channels=1,
        hr_bpm=rng.uniform(35, 210),
        rhythm="af" if rng.random() < 0.2 else "sinus",
        motion=str(rng.choice(MOTIONS)) if rng.random() < 0.6 else "none",
    ).recording


def _through_another_sensor(recording: Recording, rng: Generator) -> Recording:
    ppg, clock = recording.ppg[0], Timeline(recording.samples, recording.fs)
    ppg = np.nan_to_num(ppg - np.nanmedian(ppg))
    if rng.random() < 0.3:
        pulse = device_filter(rng, ppg - ppg[0], clock.fs)
        ppg = ppg + np.median(np.abs(pulse)) * log_uniform(rng, 0.1, 2) * dark_noise(rng, clock)
    if rng.random() < 0.3:
        ppg = device_filter(rng, ppg - ppg[0], clock.fs)
    return replace(recording, ppg=ppg)


def examples(data: Path, rng: Generator) -> Iterator[tuple[Recording, str]]:
    sources = load_sources(data)
    for count, draw in (
        (_REAL, lambda: _real(sources, rng)),
        (_EXTREME, lambda: _extreme(sources, rng)),
        (_LAID, lambda: _laid(sources, rng)),
        (_PACED, lambda: _paced(rng)),
        (_SIMULATED, lambda: _simulated(rng)),
    ):
        for _ in range(count):
            yield _through_another_sensor(draw(), rng), "pulse"
    for place, (count, label) in _UNWORN.items():
        for _ in range(count):
            recording = unworn(place, rng, _CROP_S, float(rng.choice(_RATES_HZ)))
            yield recording, label


def measure(data: Path) -> tuple[Tensor, Tensor]:
    """The statistics and the class of every second window of every example."""
    rng, rows, labels = np.random.default_rng(0), [], []
    for recording, label in examples(data, rng):
        given = replace(recording, acc=None) if rng.random() < 0.25 else recording
        for signals in chunk_signals(given):
            windows = condition(signals, stride=2)
            rows.append(examine_channels(windows)[windows.strided(windows.alive)])
            labels += [CLASSES.index(label)] * len(rows[-1])
    return torch.cat(rows), torch.tensor(labels)


def fit(statistics: Tensor, labels: Tensor) -> dict[str, Tensor]:
    torch.manual_seed(0)
    mean, spread = statistics.mean(0), statistics.std(0)
    hidden, output = nn.Linear(WEAR_STATISTICS, _WIDTH), nn.Linear(_WIDTH, len(CLASSES))
    network, scaled = nn.Sequential(hidden, nn.ReLU(), output), (statistics - mean) / spread
    optimizer = torch.optim.AdamW(network.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.02, total_steps=_STEPS)
    for rows in torch.randint(len(labels), (_STEPS, _BATCH)):
        optimizer.zero_grad()
        nn.functional.cross_entropy(network(scaled[rows]), labels[rows]).backward()
        optimizer.step()
        schedule.step()
    weight = hidden.weight / spread
    weights = {"hidden_weight": weight, "hidden_bias": hidden.bias - weight @ mean}
    weights |= {"output_weight": output.weight, "output_bias": output.bias}
    return {name: values.detach() for name, values in weights.items()}


if __name__ == "__main__":
    safetensors.torch.save_file(fit(*measure(Path(sys.argv[1]))), WEIGHTS_PATH)
