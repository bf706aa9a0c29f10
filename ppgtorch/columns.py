"""A method's parts as the columns of the result's tables, in plain numpy."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

import ppgtorch
from ppgtorch.grid import HOP_S, WINDOW_S
from ppgtorch.methods.blocks import Part
from ppgtorch.methods.method import Method
from ppgtorch.recording import Recording, stretches

RESULT_VERSION = 1

Columns = dict[str, NDArray[Any]]


def provenance(method: Method) -> dict[str, Any]:
    return {
        "format_version": RESULT_VERSION,
        "ppgtorch": ppgtorch.__version__,
        "method": method.name,
        "causal": method.causal,
        "settings": asdict(method.settings),
        "weights": dict(method.digests),
    }


def window_columns(part: Part, method: Method) -> Columns:
    """A part's rows. What the method doesn't produce is NaN, or None in a column of objects."""
    values, windows = part.values, part.block.kept_windows
    start_s = np.arange(windows.start, windows.stop) * float(HOP_S)
    absent = np.full(len(windows), np.nan, dtype=np.float32)
    numbers = ("hr_bpm", "hr_low_bpm", "hr_high_bpm", "artifact")
    activities = np.array([*method.activities, None], dtype=object)
    return {
        "start_s": start_s,
        "end_s": start_s + WINDOW_S,
        **{name: values.get(name, absent) for name in numbers},
        "usable": values.get("usable", np.full(len(windows), None)),
        "spo2_pct": values.get("spo2_pct", absent),
        "activity": activities[values.get("activity", np.full(len(windows), -1))],
    }


def marked_samples(part: Part) -> NDArray[np.int64]:
    """First sample, and the sample past the last, of each corrupted stretch of a part."""
    marked = part.values.get("corruption", np.zeros(0)) > 0.5
    return part.block.kept_samples.start + stretches(marked)


def artifact_columns(marked: Sequence[NDArray[np.int64]], fs: float) -> Columns:
    """The `marked_samples` of consecutive parts, joined where a stretch crosses into the next."""
    edges, counts = np.unique(np.concatenate(marked), return_counts=True)
    start_s, end_s = edges[counts == 1].reshape(-1, 2).T / fs
    return {"start_s": start_s, "end_s": end_s}


def note_columns(codes: NDArray[np.integer[Any]], method: Method) -> Columns:
    """Each run of windows with one note, from the codes of a whole recording."""
    edges = np.flatnonzero(np.diff(codes, prepend=-1, append=-1))
    noted = codes[edges[:-1]] >= 0
    first, stop = edges[:-1][noted], edges[1:][noted]
    return {
        "start_s": first * float(HOP_S),
        "end_s": (stop - 1) * float(HOP_S) + WINDOW_S,
        "note": np.array(method.notes, dtype=object)[codes[first]],
    }


def cleaned_samples(part: Part, raw: Recording) -> tuple[NDArray[np.float64], NDArray[Any]]:
    """Times, and the cleaned (channels, time). `raw` holds the samples that the part keeps."""
    cleaned, kept = part.values["signal"], part.block.kept_samples
    # Samples that the method left alone keep the precision that they came with.
    cleaned = np.where(cleaned == raw.ppg.astype(cleaned.dtype), raw.ppg, cleaned)
    return np.arange(kept.start, kept.stop) / raw.fs, cleaned


def beat_times(part: Part, fs: float) -> NDArray[np.float64]:
    offsets = part.values["beats"]
    nearest = np.flatnonzero(np.isfinite(offsets))
    return (part.block.kept_samples.start + nearest + offsets[nearest]) / fs
