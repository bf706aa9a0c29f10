"""A heart rate a window from NeuroKit2 and HeartPy, which find beats in one PPG channel.

Neither gives a rate on our grid, and there are several fair ways to get one. Each function returns
them all, so that a table can give the peer its best.
"""

import contextlib
import warnings
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from ppgtorch.errors import require
from ppgtorch.grid import window_count, window_length, window_starts
from ppgtorch.recording import Recording

Rates = NDArray[np.float64]
_AVERAGES: dict[str, Callable[[Rates], float]] = {"mean": np.mean, "median": np.median}


def neurokit_rates(recording: Recording) -> dict[str, Rates]:
    """The cleaning and peak finding of `ppg_process`, with and without its artifact correction."""
    neurokit = require("neurokit2", "peers", "this table")
    rates, fs = {}, recording.fs
    for polarity, ppg in _polarities(recording):
        clean = neurokit.ppg_clean(ppg, sampling_rate=fs)
        for corrected in (False, True):
            with warnings.catch_warnings(action="ignore"):
                found = neurokit.ppg_peaks(clean, sampling_rate=fs, correct_artifacts=corrected)[1]
            for average, values in _from_beats(found["PPG_Peaks"], recording):
                rates[f"{polarity}{', corrected' * corrected}, {average}"] = values
    return rates


def heartpy_rates(recording: Recording) -> dict[str, Rates]:
    """A band-pass of 0.7 to 3.5 Hz, then `process` on the whole recording or on each window."""
    heartpy = require("heartpy", "peers", "this table")
    rates, fs = {}, recording.fs

    def process(signal: Rates) -> tuple[list[int], float]:
        with (
            warnings.catch_warnings(action="ignore"),
            contextlib.suppress(heartpy.exceptions.BadSignalWarning, IndexError, ValueError),
        ):
            found, measures = heartpy.process(signal, fs, bpmmax=220)
            return found["peaklist"], float(measures["bpm"])
        return [], np.nan

    for polarity, ppg in _polarities(recording):
        band = heartpy.filter_signal(ppg, [0.7, 3.5], fs, filtertype="bandpass")
        for average, values in _from_beats(process(band)[0], recording):
            rates[f"{polarity}, {average}"] = values
        each = [process(band[first:stop])[1] for first, stop in _spans(recording)]
        rates[f"{polarity}, by window"] = np.array(each)
    return rates


def _polarities(recording: Recording) -> Iterator[tuple[str, Rates]]:
    ppg = np.nan_to_num(recording.ppg[0] - np.nanmean(recording.ppg[0])).astype(np.float64)
    yield from (("upright", ppg), ("inverted", -ppg))


def _spans(recording: Recording) -> NDArray[np.int64]:
    starts = window_starts(0, window_count(recording.samples, recording.fs), recording.fs)
    return np.stack([starts, starts + window_length(recording.fs)], axis=1)


def _from_beats(beats: list[int], recording: Recording) -> Iterator[tuple[str, Rates]]:
    """From the mean and from the median interval between the beats inside each window."""
    intervals = [
        np.diff(np.array(beats[a:b], float)) for a, b in np.searchsorted(beats, _spans(recording))
    ]
    for name, average in _AVERAGES.items():
        samples = np.array([average(each) if len(each) else np.nan for each in intervals])
        yield name, 60 * recording.fs / samples
