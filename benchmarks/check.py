"""Each kernel, classifier and method on the device against the CPU: its error and its time.

`python -m benchmarks check --device cuda` needs only the base install, and simulates its inputs.
"""

import math
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from benchmarks.harness.bench import Bench
from benchmarks.harness.measurement import Measurement
from benchmarks.harness.timing import Job, race
from ppgtorch import Recording, analyze, functional, methods, nn, simulate

FS = 50
DURATION_S = 140
"""Long enough for the HMM to take its route for a GPU."""
BATCH = 16
"""Recordings in a timed batch. A kernel gets eight windows for each."""

_CPU = torch.device("cpu")
_MAX_KERNEL_ERROR = 2e-3
_TOLERANCES = {"hr_bpm": 0.05, "spo2_pct": 0.05, "artifact": 0.01, "usable": 0}
_MAX_DIFFERING_PCT = 5
"""Rounding can turn a choice between two peaks, which moves a few windows a long way."""

# Each takes (batch, 2, 400). Signs and rotations that are arbitrary are left out of the results.
KERNELS: dict[str, Callable[[Tensor], Tensor]] = {
    "band_pass": lambda x: functional.band_pass(x, FS, 0.5, 4),
    "demodulate": lambda x: functional.demodulate(x, x.cumsum(-1), x.new_ones(25) / 25)[0],
    "diagonal_average": lambda x: functional.diagonal_average(functional.hankel(x, 40)),
    "fast_ica": lambda x: functional.fast_ica(_with_square_wave(x), 30).abs(),
    "hankel_svd": lambda x: functional.hankel_svd(x, 160, 6)[1],
    "hankel_svd, 30 lags on a level of 1,000": (
        lambda x: functional.hankel_svd(x + 1000, 30, 4)[1][..., 1:]
    ),
    "hankel_svd, 40 lags on a level of 1,000": (
        lambda x: functional.hankel_svd(x + 1000, 40, 4)[1][..., 1:]
    ),
    "interpolate_peak": lambda x: functional.interpolate_peak(x),
    "mssa": lambda x: functional.mssa(x, 160, 6)[..., :2, :].sum(-2),
    "power_spectrum": lambda x: functional.power_spectrum(x, FS, 0.5, 4, 141, "hann"),
    "resample": lambda x: functional.resample(x, FS, 24.947),
    "ssa": lambda x: functional.ssa(x, 160, 6)[..., :2, :].sum(-2),
    "vfcdm": lambda x: functional.vfcdm(x, FS)[1],
}
CLASSIFIERS: dict[str, Callable[[Tensor, Tensor], Tensor]] = {
    "Svm": lambda x, y: nn.Svm(4, 32).to(x.device).fit(x, y)(x),
    "BayesClassifier": lambda x, y: nn.BayesClassifier(4, 2, 3, 3).to(x.device).fit(x, y)(x).exp(),
}


def measure(bench: Bench) -> Iterator[Measurement]:
    motion = ["none", "walking", "running", "none"]
    recording = simulate(DURATION_S, FS, seed=2, channels=3, spo2_pct=96, motion=motion).recording
    checks = {name: partial(_kernel, name) for name in KERNELS}
    checks |= {name: partial(_classifier, name) for name in CLASSIFIERS}
    checks |= {name: partial(_method, name, recording) for name in methods.METHODS}
    checks["the tracker's gradient"] = partial(_gradient, recording)
    for name, check in checks.items():
        try:
            yield from check(bench.device)
        except Exception:
            # A GPU is often rented for this one run, so a failure must not hide the later checks.
            traceback.print_exc()
            yield Measurement(f"{name} raised an error", math.nan, at_most=0)


def _kernel(name: str, device: torch.device) -> Iterator[Measurement]:
    ppg = simulate(8 * 8 * BATCH, FS, motion="none", hr_bpm=[60, 120]).recording.ppg
    windows = functional.sliding_windows(torch.tensor(ppg), 8 * FS, 8 * FS).transpose(0, 1)
    windows = functional.band_pass(windows, FS, 0.5, 10)
    yield from _compare(name, KERNELS[name], [(windows / windows.std()).float()], device)


def _classifier(name: str, device: torch.device) -> Iterator[Measurement]:
    points = torch.randn(2000, 4, generator=torch.Generator().manual_seed(0))
    labels = torch.arange(len(points)) % 2 == 0
    inputs = [points + 2 * labels[:, None], labels]
    yield from _compare(f"{name}, fitted", CLASSIFIERS[name], inputs, device, max_error=0.02)


def _gradient(recording: Recording, device: torch.device) -> Iterator[Measurement]:
    def gradient(ppg: Tensor, acc: Tensor) -> Tensor:
        ppg = ppg.detach().requires_grad_()
        rates = methods.build("tracker", fs=FS).to(ppg.device)(ppg, acc=acc).hr_bpm
        return torch.autograd.grad(rates.sum(), ppg)[0]

    sensors = _sensors(recording, 1, _CPU)
    inputs = [sensors["ppg"], sensors["acc"]]
    yield from _compare("the tracker's gradient", gradient, inputs, device, max_error=0.05)


def _compare(
    name: str,
    function: Callable[..., Tensor],
    inputs: Sequence[Tensor],
    device: torch.device,
    max_error: float = _MAX_KERNEL_ERROR,
) -> Iterator[Measurement]:
    on_cpu = partial(function, *inputs)
    on_device = partial(function, *(tensor.to(device) for tensor in inputs))
    expected = on_cpu()
    error = torch.linalg.vector_norm(on_device().cpu() - expected) / expected.norm()
    yield Measurement(name, float(error), "relative error", at_most=max_error)
    yield _speed(on_cpu, on_device)


def _method(name: str, recording: Recording, device: torch.device) -> Iterator[Measurement]:
    expected = analyze(recording, method=name, device=_CPU).windows

    def agrees(recording: Recording, device: torch.device) -> np.ndarray:
        found = analyze(recording, method=name, device=device).windows
        # As floats, the empty `usable` of a method that gives none is NaN, and equals itself.
        same = [
            np.isclose(
                found[column].astype(float),
                expected[column].astype(float),
                rtol=0,
                atol=atol,
                equal_nan=True,
            )
            for column, atol in _TOLERANCES.items()
        ]
        return np.all(same, axis=0)

    # Where FastICA does not converge, rounding decides the result on the CPU as well.
    noise = np.random.default_rng(0).normal(0, 1e-7, (2, *recording.ppg.shape))
    rounded = [replace(recording, ppg=recording.ppg * (1 + each)) for each in noise]
    settled = np.all([agrees(each, _CPU) for each in rounded], axis=0)

    def differing(label: str) -> Measurement:
        percent = 100 * float(1 - agrees(recording, device)[settled].mean())
        return Measurement(label, percent, "% of rows differ", at_most=_MAX_DIFFERING_PCT)

    yield differing(name)
    with _reduced_precision(device):
        measurement = differing("  under autocast and TF32")
    yield measurement
    calls = [
        partial(methods.build(name, fs=FS).to(where), **_sensors(recording, BATCH, where))
        for where in (_CPU, device)
    ]
    with torch.inference_mode():
        measurement = _speed(*calls)
    yield measurement


def _speed(on_cpu: Callable[[], Any], on_device: Callable[[], Any]) -> Measurement:
    seconds = race({"cpu": Job(on_cpu), "device": Job(on_device)}, repeats=1)
    label = f"  time ({1e3 * seconds['device']:.3g} ms) against the CPU's"
    return Measurement(label, seconds["cpu"] / seconds["device"], "times as fast")


def _with_square_wave(pulses: Tensor) -> Tensor:
    """Two mixtures of a pulse and a square wave, which ICA can tell apart."""
    time = torch.arange(pulses.shape[-1], device=pulses.device)
    pulse, square = pulses[:, 0], time // 7 % 2
    return torch.stack([pulse + square, pulse - 2 * square], dim=1)


def _sensors(recording: Recording, batch: int, device: torch.device) -> dict[str, Tensor]:
    return {
        name: torch.tensor(np.stack([getattr(recording, name)] * batch)).float().to(device)
        for name in ("ppg", "acc", "red", "ir")
    }


@contextmanager
def _reduced_precision(device: torch.device) -> Iterator[None]:
    """The state in which a training script usually calls."""
    before = torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision("high")
    try:
        with torch.autocast(device.type):
            yield
    finally:
        torch.set_float32_matmul_precision(before)
