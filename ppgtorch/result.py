"""What an analysis returns."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ppgtorch.columns import (
    artifact_columns,
    beat_times,
    cleaned_samples,
    marked_samples,
    note_columns,
    provenance,
    window_columns,
)
from ppgtorch.methods.blocks import Block, Part
from ppgtorch.methods.method import Method
from ppgtorch.recording import Recording
from ppgtorch.text import describe_windows, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
            f"<Result of {self.provenance['method']} on {printable(self.recording.name)}: "
            f"{len(self.windows)} windows, {describe_windows(self.windows)}>"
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
        pd.DataFrame(artifact_columns([marked_samples(whole)], recording.fs)),
        pd.DataFrame(note_columns(whole.values.get("note", np.zeros(0, int)), method)),
        _signal_table(whole, recording) if "signal" in names else None,
        beat_times(whole, recording.fs) if "beats" in names else None,
        provenance(method),
    )


def window_table(part: Part, method: Method, head: Recording) -> pd.DataFrame:
    """A part's rows. `head` is the recording, or any piece of it that starts where it does."""
    columns: dict[str, Any] = {
        name: values.astype(np.float64) if values.dtype.kind == "f" else values
        for name, values in window_columns(part, method).items()
    }
    if "usable" not in part.values:
        columns["usable"] = pd.array(columns["usable"], dtype="boolean")
    codes = part.values.get("activity", np.full(len(columns["activity"]), -1))
    columns["activity"] = pd.Categorical.from_codes(codes, pd.Index(method.activities))
    if head.start is not None:
        elapsed = pd.to_timedelta(columns["start_s"], unit="s")
        columns["timestamp"] = pd.Timestamp(head.start) + elapsed
    return pd.DataFrame(columns)


def _signal_table(whole: Part, recording: Recording) -> pd.DataFrame:
    time_s, cleaned = cleaned_samples(whole, recording)
    table = pd.DataFrame(cleaned.T, columns=list(recording.channels))
    table.insert(0, "time_s", time_s, allow_duplicates=True)
    return table
