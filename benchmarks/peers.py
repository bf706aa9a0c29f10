"""What we are timed against. Each peer is set up in the fastest way that we know for its job."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.sparse.linalg import LinearOperator, svds

from benchmarks.harness.timing import Job
from benchmarks.harness.worker import worker
from ppgtorch.errors import require
from ppgtorch.grid import window_count
from ppgtorch.recording import Recording

_BELIEFPPG = """
import functools, os
os.environ["TF_CPP_MIN_LOG_LEVEL"] = "3"
for pool in ("INTRAOP", "INTEROP"):
    os.environ[f"TF_NUM_{pool}_THREADS"] = os.environ.get("OMP_NUM_THREADS", "1")
import numpy, tensorflow
from beliefppg.inference import inference
tensorflow.keras.utils.disable_interactive_logging()
tensorflow.get_logger().setLevel("ERROR")
# It would otherwise build its network again for each recording.
inference.load_inference_model = functools.cache(inference.load_inference_model)
def work(path, fs):
    sensors = numpy.load(path)
    inference.infer_hr_uncertainty(sensors["ppg"].T, fs, sensors["acc"].T, fs)
"""


def neurokit(recording: Recording) -> Job:
    """NeuroKit2's `ppg_process`: peaks, rate and quality from the first channel."""
    module = require("neurokit2", "peers", "this benchmark")
    return _job(lambda ppg: module.ppg_process(ppg, sampling_rate=recording.fs), recording)


def neurokit_peaks(recording: Recording) -> Job:
    """Only NeuroKit2's band-pass and peak finder, with no rate and no quality."""
    module, fs = require("neurokit2", "peers", "this benchmark"), recording.fs
    return _job(lambda ppg: module.ppg_findpeaks(module.ppg_clean(ppg, fs), fs), recording)


def heartpy(recording: Recording) -> Job:
    """HeartPy's band-pass, then `process` on each window of our grid."""
    with warnings.catch_warnings(action="ignore"):
        module = require("heartpy", "peers", "this benchmark")

    def process(ppg: np.ndarray) -> object:
        band = module.filter_signal(ppg, [0.7, 3.5], recording.fs, filtertype="bandpass")
        return module.process_segmentwise(band, recording.fs, 8, 0.75, 8, bpmmax=220)

    return _job(process, recording)


@contextmanager
def beliefppg(recording: Recording, python: str) -> Iterator[Job]:
    """BeliefPPG on all channels and the accelerometer, by the `python` of its own environment."""
    assert recording.acc is not None
    with TemporaryDirectory() as folder, worker(_BELIEFPPG, Path(folder), python) as process:
        np.savez(path := Path(folder, "sensors.npz"), ppg=recording.ppg, acc=recording.acc)
        windows = window_count(recording.samples, recording.fs)
        yield process.job(path, round(recording.fs), items=windows)


def propack_ssa(signal: np.ndarray, lags: int, rank: int) -> np.ndarray:
    """`functional.ssa` of one signal by scipy's PROPACK, with every product and average an FFT."""
    time = len(signal)
    size, columns = next_fast_len(time, real=True), time - lags + 1
    spectrum = rfft(signal, size)

    def product(vector: np.ndarray) -> np.ndarray:
        return irfft(spectrum * rfft(vector.ravel()[::-1], size), size)[vector.size - 1 : time]

    matrix = LinearOperator((lags, columns), product, product, dtype=signal.dtype)
    left, values, right = svds(matrix, rank, tol=1e-4, solver="propack", random_state=0)
    sums = irfft(rfft((left * values).T, size) * rfft(right, size), size)[:, :time]
    step = np.arange(1, time + 1)
    return sums[np.argsort(-values)] / np.minimum(step, step[::-1]).clip(max=min(lags, columns))


def _job(process: Callable[[np.ndarray], object], recording: Recording) -> Job:
    ppg = recording.ppg[0].astype(np.float64)

    def call() -> object:
        with warnings.catch_warnings(action="ignore"):
            return process(ppg)

    return Job(call, window_count(recording.samples, recording.fs))
