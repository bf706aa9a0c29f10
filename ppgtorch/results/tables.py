"""The one builder of a result's tables, in plain numpy, for pandas and for files alike."""

from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ppgtorch.engine.chunks import Values
from ppgtorch.engine.method import Method
from ppgtorch.grid import HOP_S, WINDOW_S
from ppgtorch.recording import Recording, stretches
from ppgtorch.schema import OUTPUTS, OXIMETRY_COLUMNS, WINDOW_COLUMNS, Output


@dataclass(frozen=True)
class Column:
    """A table's column.

    Attributes:
        type: the schema's types, where a float is stored in single precision, and four more:
            "double"; "text", where "" is no value; "empty bool" with no value in any row; and
            "timestamp", whose values are whole seconds from `origin`, which is None for a
            recording without a clock.
        has_sensor: whether the recording has the sensor that the column needs.
    """

    name: str
    values: NDArray[Any]
    type: Literal["double", "float", "bool", "empty bool", "category", "text", "timestamp"] = (
        "double"
    )
    labels: tuple[str, ...] = ()
    origin: datetime | None = None
    has_sensor: bool = True

    @property
    def applies(self) -> bool:
        """Whether it can have a value in this recording. If not, only Parquet has the column."""
        return self.has_sensor and (self.type != "timestamp" or self.origin is not None)


Table = list[Column]


class TableBuilder:
    """Turns one recording's values into rows, chunk by chunk, without keeping its samples.

    Args:
        head: the recording, or any piece of it that starts where it does.
    """

    def __init__(self, method: Method, head: Recording) -> None:
        self._schema, self._head = method.schema, head
        self._marked: list[NDArray[np.int64]] = [np.zeros((0, 2), np.int64)]
        self._notes: list[NDArray[np.int16]] = []
        self._rare_notes, self._has_notes = method.rare_notes, False
        self._noted = method.noted_outputs

    def add(self, values: Values, windows: range, samples: range) -> dict[str, Table]:
        """The rows that the next chunk completes, by table. The ranges are those that it keeps."""
        tables = {"windows": self.windows(values, windows)}
        if "corruption" in values:
            self._marked.append(samples.start + stretches(values["corruption"] > 0.5))
        if "note" in values:
            self._notes.append(values["note"].astype(np.int16))
            expected = not self._rare_notes or not values.keys().isdisjoint(self._noted)
            self._has_notes |= expected or bool((values["note"] >= 0).any())
        if "signal" in values:
            tables["signal"] = self.signal(values["signal"], samples)
        if beats := self.beats(values, windows, samples):
            tables["beats"] = beats
        return tables

    def finish(self) -> dict[str, Table]:
        """The tables of stretches, which may cross from one chunk into the next."""
        return {"artifacts": self.artifacts()} | (
            {"notes": self.notes()} if self._has_notes else {}
        )

    def windows(self, values: Values, windows: range) -> Table:
        start_s = np.arange(windows.start, windows.stop) * float(HOP_S)
        standard = [self._schema.get(name, OUTPUTS[name]) for name in WINDOW_COLUMNS]
        others = [each for each in self._columns("window") if each.name not in WINDOW_COLUMNS]
        return [
            Column("start_s", start_s),
            Column("end_s", start_s + WINDOW_S),
            *(_column(output, values.get(output.name), len(windows)) for output in standard),
            Column("timestamp", start_s, "timestamp", origin=self._head.start),
            *(
                replace(
                    _column(output, values.get(output.name), len(windows)),
                    has_sensor=output.name in values or output.name not in OXIMETRY_COLUMNS,
                )
                for output in others
            ),
        ]

    def signal(self, cleaned: NDArray[Any], samples: range) -> Table:
        time_s = np.arange(samples.start, samples.stop) / self._head.fs
        return [Column("time_s", time_s), *map(Column, self._head.channels, cleaned)]

    def beats(self, values: Values, windows: range, samples: range) -> Table | None:
        if "beat_s" in values:
            window, slot = np.nonzero(np.isfinite(values["beat_s"]))
            time_s = (windows.start + window) * float(HOP_S) + values["beat_s"][window, slot]
            others = [each for each in self._columns("beat") if each.name != "beat_s"]
            return [Column("time_s", time_s)] + [
                Column(each.name.removeprefix("beat_"), found[window, slot], each.type, each.labels)
                for each in others
                if (found := values.get(each.name)) is not None
            ]
        if "beats" in values:
            nearest = np.flatnonzero(np.isfinite(values["beats"]))
            position = samples.start + nearest + values["beats"][nearest]
            return [
                Column("time_s", position / self._head.fs),
                Column("usable", np.zeros(len(position), bool), "empty bool"),
                Column("interval_ms", np.full(len(position), np.nan, "f4"), "float"),
            ]
        return None

    def artifacts(self) -> Table:
        # An edge that two stretches share is the seam between two chunks.
        edges, counts = np.unique(np.concatenate(self._marked), return_counts=True)
        start_s, end_s = edges[counts == 1].reshape(-1, 2).T / self._head.fs
        return [Column("start_s", start_s), Column("end_s", end_s)]

    def notes(self) -> Table:
        """A row for each run of windows with one note."""
        codes = np.concatenate(self._notes or [np.zeros(0, np.int16)])
        edges = np.flatnonzero(np.diff(codes, prepend=-1, append=-1))
        noted = codes[edges[:-1]] >= 0
        first, stop = edges[:-1][noted], edges[1:][noted]
        return [
            Column("start_s", first * float(HOP_S)),
            Column("end_s", (stop - 1) * float(HOP_S) + WINDOW_S),
            Column(
                "note", codes[first], "category", self._schema.get("note", OUTPUTS["note"]).labels
            ),
        ]

    def _columns(self, axis: str) -> list[Output]:
        return [output for output in self._schema.values() if output.axis == axis and output.column]


def _column(output: Output, values: NDArray[Any] | None, rows: int) -> Column:
    """An output's column, which is empty if the method did not give it."""
    if values is None and output.type == "bool":
        return Column(output.name, np.zeros(rows, bool), "empty bool")
    if values is None:
        values = np.full(rows, -1) if output.type == "category" else np.full(rows, np.nan, "f4")
    return Column(output.name, values, output.type, output.labels)


def label_texts(column: Column) -> NDArray[np.object_]:
    """A category's labels, with None where it has no class."""
    return np.array([*column.labels, None], dtype=object)[column.values]
