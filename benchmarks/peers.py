"""The toolkits that we are timed against. Each takes one PPG channel and no accelerometer."""

import warnings
from collections.abc import Callable

import numpy as np

from benchmarks.harness.timing import Job
from ppgtorch.errors import require
from ppgtorch.grid import window_count
from ppgtorch.recording import Recording


def neurokit(recording: Recording) -> Job:
    """NeuroKit2's `ppg_process`, counted in windows. Five minutes of signal take about a second."""
    module = require("neurokit2", "peers", "this benchmark")
    return _job(lambda ppg: module.ppg_process(ppg, sampling_rate=recording.fs), recording)


def heartpy(recording: Recording, by_window: bool) -> Job:
    """HeartPy's band-pass, then `process` on each window of our grid or once on the whole."""
    with warnings.catch_warnings(action="ignore"):
        module = require("heartpy", "peers", "this benchmark")

    def process(ppg: np.ndarray) -> object:
        band = module.filter_signal(ppg, [0.7, 3.5], recording.fs, filtertype="bandpass")
        if by_window:
            return module.process_segmentwise(band, recording.fs, 8, 0.75, 8, bpmmax=220)
        return module.process(band, recording.fs, bpmmax=220)

    return _job(process, recording)


def _job(process: Callable[[np.ndarray], object], recording: Recording) -> Job:
    ppg = recording.ppg[0].astype(np.float64)

    def call() -> object:
        with warnings.catch_warnings(action="ignore"):
            return process(ppg)

    return Job(call, window_count(recording.samples, recording.fs))
