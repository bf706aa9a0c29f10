"""What an analysis returns, and how a method's parts become its tables."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import ppgtorch
from ppgtorch.grid import HOP_S, WINDOW_S
from ppgtorch.methods.blocks import Block, Part
from ppgtorch.methods.method import Method
from ppgtorch.recording import Recording, stretches

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESULT_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of one method on one recording. What the method doesn't produce is empty.

    Attributes:
        windows: a row a window: `start_s, end_s, hr_bpm, hr_low_bpm, hr_high_bpm, artifact, usable,
            spo2_pct, activity`, and `timestamp` where the recording has a clock.
        artifacts: `start_s, end_s` of each corrupted stretch.
        notes: `start_s, end_s, note`: why values are missing over a stretch of windows.
        signal: `time_s` and each PPG channel, cleaned; None unless it was asked for.
        beats_s: beat times, from a method that finds beats.
        provenance: method, mode, settings, the weights' hashes, and versions.
    """

    recording: Recording
    windows: pd.DataFrame
    artifacts: pd.DataFrame
    notes: pd.DataFrame
    signal: pd.DataFrame | None
    beats_s: NDArray[np.float64] | None
    provenance: dict[str, Any]

    def plot(self) -> "Figure":
        """Draw the signal, its artifacts, and the heart rate over the spectrogram."""
        from ppgtorch.report.figure import plot_result

        return plot_result(self)

    def __repr__(self) -> str:
        return (
            f"<Result of {self.provenance['method']} on {self.recording.name}: "
            f"{len(self.windows)} windows, mean {self.windows['hr_bpm'].mean():.1f} bpm>"
        )


def assemble(recording: Recording, method: Method, parts: Iterable[Part]) -> Result:
    """Join all the parts of a recording."""
    parts = list(parts)

    def joined(name: str) -> NDArray[Any]:
        return np.concatenate([part.values[name] for part in parts], axis=-1)

    names = parts[0].values
    windows, samples = range(parts[-1].block.windows.stop), range(recording.samples)
    whole = Part(Block(windows, samples, windows, samples), {name: joined(name) for name in names})
    return Result(
        recording,
        window_table(whole, method, recording),
        artifact_table(whole, recording.fs),
        note_table(whole, method),
        signal_table(whole, recording) if "signal" in names else None,
        beat_times(whole, recording.fs) if "beats" in names else None,
        provenance(method),
    )


def provenance(method: Method) -> dict[str, Any]:
    return {
        "format_version": RESULT_VERSION,
        "ppgtorch": ppgtorch.__version__,
        "method": method.name,
        "causal": method.causal,
        "settings": asdict(method.settings),
        "weights": dict(method.digests),
    }


def window_table(part: Part, method: Method, head: Recording) -> pd.DataFrame:
    """A part's rows. `head` is the recording, or any piece of it that starts where it does."""
    values = part.values
    count = len(part.block.kept_windows)
    start_s = (part.block.kept_windows.start + np.arange(count)) * float(HOP_S)

    def numbers(name: str) -> NDArray[np.float64]:
        return values[name].astype(np.float64) if name in values else np.full(count, np.nan)

    usable = values.get("usable")
    columns = {
        "start_s": start_s,
        "end_s": start_s + WINDOW_S,
        **{name: numbers(name) for name in ("hr_bpm", "hr_low_bpm", "hr_high_bpm", "artifact")},
        "usable": pd.array([None] * count, dtype="boolean") if usable is None else usable,
        "spo2_pct": numbers("spo2_pct"),
        "activity": pd.Categorical.from_codes(
            values.get("activity", np.full(count, -1)), list(method.activities)
        ),
    }
    if head.start is not None:
        columns["timestamp"] = pd.Timestamp(head.start) + pd.to_timedelta(start_s, unit="s")
    return pd.DataFrame(columns)


def artifact_table(part: Part, fs: float) -> pd.DataFrame:
    marked = part.values.get("corruption", np.zeros(0)) > 0.5
    times = (part.block.kept_samples.start + stretches(marked)) / fs
    return pd.DataFrame(times, columns=["start_s", "end_s"])


def note_table(part: Part, method: Method) -> pd.DataFrame:
    codes = part.values.get("note", np.zeros(0, dtype=np.int64))
    first = part.block.kept_windows.start
    rows = sorted(
        (float((first + begin) * HOP_S), float((first + stop - 1) * HOP_S + WINDOW_S), note)
        for code, note in enumerate(method.notes)
        for begin, stop in stretches(codes == code)
    )
    return pd.DataFrame(rows, columns=["start_s", "end_s", "note"])


def signal_table(part: Part, piece: Recording) -> pd.DataFrame:
    """A part's cleaned samples. `piece` holds the raw ones that the part keeps."""
    cleaned = part.values["signal"]
    # Samples that the method left alone keep the precision that they came with.
    cleaned = np.where(cleaned == piece.ppg.astype(cleaned.dtype), piece.ppg, cleaned)
    table = pd.DataFrame(cleaned.T, columns=list(piece.channels))
    time_s = (part.block.kept_samples.start + np.arange(len(table))) / piece.fs
    table.insert(0, "time_s", time_s, allow_duplicates=True)
    return table


def beat_times(part: Part, fs: float) -> NDArray[np.float64]:
    offsets = part.values["beats"]
    nearest = np.flatnonzero(np.isfinite(offsets))
    return (part.block.kept_samples.start + nearest + offsets[nearest]) / fs
