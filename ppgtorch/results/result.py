"""What an analysis returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ppgtorch.engine.chunks import Values
from ppgtorch.engine.method import Method
from ppgtorch.grid import window_count
from ppgtorch.recording import Recording
from ppgtorch.results.frames import to_frame
from ppgtorch.results.provenance import provenance
from ppgtorch.results.tables import TableBuilder
from ppgtorch.text import describe_windows, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of one method on one recording. What the method doesn't produce is empty.

    Attributes:
        windows: a row a window: `start_s, end_s, hr_bpm, hr_low_bpm, hr_high_bpm, artifact, usable,
            spo2_pct, activity`, and `timestamp` where the recording has a clock. A method's own
            outputs come after those.
        artifacts: `start_s, end_s` of each corrupted stretch.
        notes: `start_s, end_s, note`: why values are missing over a stretch of windows.
        signal: `time_s` and each PPG channel, cleaned; None unless it was asked for.
        beats_s: beat times, from a method that finds beats.
        provenance: method, mode, settings, the weights' hashes, and versions.
        beats: a row a beat, with `time_s` and what else the method knows of it.
    """

    recording: Recording
    windows: pd.DataFrame
    artifacts: pd.DataFrame
    notes: pd.DataFrame
    signal: pd.DataFrame | None
    beats_s: NDArray[np.float64] | None
    provenance: dict[str, Any]
    beats: pd.DataFrame | None = None

    def plot(self) -> "Figure":
        """Draw the signal, its artifacts, and the heart rate over the spectrogram."""
        from ppgtorch.report.figure import plot_result

        return plot_result(self)

    def __repr__(self) -> str:
        return (
            f"<Result of {self.provenance['method']} on {printable(self.recording.name)}: "
            f"{len(self.windows)} windows, {describe_windows(self.windows)}>"
        )


def assemble(recording: Recording, method: Method, values: Values) -> Result:
    """The result from a method's values for a whole recording."""
    builder = TableBuilder(method, recording)
    windows = range(window_count(recording.samples, recording.fs))
    tables = builder.add(values, windows, range(recording.samples))
    frames = {name: to_frame(table) for name, table in tables.items()}
    beats = frames.get("beats")
    return Result(
        recording,
        frames["windows"],
        to_frame(builder.artifacts()),
        to_frame(builder.notes()),
        frames.get("signal"),
        None if beats is None else beats["time_s"].to_numpy(),
        provenance(method),
        beats,
    )
