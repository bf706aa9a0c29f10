"""Label files: tables of reference values, artifact marks and activities, laid over a recording."""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ppgtorch.errors import InputError
from ppgtorch.grid import HOP_S, WINDOW_S, window_count
from ppgtorch.recording import Recording, covered

QUANTITIES = ("hr_bpm", "spo2_pct")


def read_reference(path: Path, recording: Recording) -> dict[str, NDArray[np.float64]]:
    """`hr_bpm` and `spo2_pct`, whichever the table has, a value a window and NaN where unknown.

    Rows with `start_s` are windows of the grid. Rows with `time_s` are single readings, and a
    window takes the mean of those inside it.
    """
    table = _table(path)
    names = [name for name in QUANTITIES if name in table]
    if not names or not {"start_s", "time_s"} & set(table):
        raise _lacks(path, table, "start_s or time_s, and hr_bpm or spo2_pct")
    count = window_count(recording.samples, recording.fs)
    lay = _from_windows if "start_s" in table else _from_readings
    labels = {}
    for name in names:
        values = _numbers(path, table, name)
        # Monitors write 0 or -1 while they have no reading.
        labels[name] = lay(path, table, np.where(values > 0, values, np.nan), count)
    return labels


def read_artifacts(path: Path, recording: Recording) -> NDArray[np.bool_]:
    """A bool a sample, from rows of `start_s, end_s`."""
    spans = np.round(_spans(path, _table(path)) * recording.fs).astype(np.int64)
    return covered(spans, range(recording.samples))


def read_activities(path: Path, recording: Recording) -> NDArray[np.str_]:
    """The activity at each window's middle, from rows of `start_s, end_s, activity`."""
    table = _table(path)
    if "activity" not in table:
        raise _lacks(path, table, "start_s, end_s and activity")
    middle_s = np.arange(window_count(recording.samples, recording.fs)) * HOP_S + WINDOW_S / 2
    names = np.full(len(middle_s), "", dtype=object)
    for (start_s, end_s), name in zip(_spans(path, table), table.activity.fillna(""), strict=True):
        names[(start_s <= middle_s) & (middle_s < end_s)] = name
    return names.astype(str)


def fit_labels(values: NDArray[np.float64], recording: Recording) -> NDArray[np.float64]:
    """Labels that start at the first window, cut or padded with NaN to the recording's windows."""
    labels = np.full(window_count(recording.samples, recording.fs), np.nan)
    labels[: len(values)] = values[: len(labels)]
    return labels


def _from_windows(
    path: Path, table: pd.DataFrame, values: NDArray[np.float64], count: int
) -> NDArray[np.float64]:
    start_s = _numbers(path, table, "start_s")
    end_s = _numbers(path, table, "end_s") if "end_s" in table else start_s + WINDOW_S
    window = np.round(start_s / HOP_S)
    on_grid = (abs(start_s - window * HOP_S) < 0.05) & (abs(end_s - start_s - WINDOW_S) < 0.1)
    if not on_grid.all():
        row = int(np.argmin(on_grid))
        raise InputError(
            f"{path}: the row from {start_s[row]:g} to {end_s[row]:g} s is not a window. Windows "
            f"last {WINDOW_S} s and start every {HOP_S} s; give other readings a time_s column."
        )
    inside = (window >= 0) & (window < count)
    labels = np.full(count, np.nan)
    labels[window[inside].astype(int)] = values[inside]
    return labels


def _from_readings(
    path: Path, table: pd.DataFrame, values: NDArray[np.float64], count: int
) -> NDArray[np.float64]:
    readings = pd.Series(values, _numbers(path, table, "time_s")).dropna().sort_index()
    start_s = np.arange(count) * HOP_S
    first, stop = np.searchsorted(readings.index, [start_s, start_s + WINDOW_S])
    total = np.concatenate([[0.0], readings.cumsum()])
    return (total[stop] - total[first]) / np.where(stop > first, stop - first, np.nan)


def _spans(path: Path, table: pd.DataFrame) -> NDArray[np.float64]:
    if not {"start_s", "end_s"} <= set(table):
        raise _lacks(path, table, "start_s and end_s")
    spans = np.stack([_numbers(path, table, name) for name in ("start_s", "end_s")], axis=1)
    if not (sound := np.isfinite(spans).all(axis=1) & (spans[:, 0] <= spans[:, 1])).all():
        raise InputError(
            f"{path}: row {np.argmin(sound) + 1} is not a stretch of time. Give every row a "
            "start_s, and an end_s after it."
        )
    return spans


def _table(path: Path) -> pd.DataFrame:
    try:
        return pd.read_csv(path, skipinitialspace=True).rename(columns=str.strip)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path of the labels.") from error
    except ValueError as error:
        raise InputError(f"{path}: not a CSV table. Labels need a header row.") from error


def _numbers(path: Path, table: pd.DataFrame, name: str) -> NDArray[np.float64]:
    try:
        return table[name].to_numpy(dtype=np.float64)
    except ValueError as error:
        raise InputError(
            f"{path}: {name} must hold numbers ({error}). Leave an unknown value empty."
        ) from error


def _lacks(path: Path, table: pd.DataFrame, wanted: str) -> InputError:
    return InputError(f"{path}: needs the columns {wanted} (found: {', '.join(table)}).")
