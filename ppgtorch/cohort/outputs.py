"""One recording's output files, written part by part and published together."""

import json
from collections.abc import Sequence
from datetime import UTC
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ppgtorch.atomic import AtomicFile
from ppgtorch.cohort.folder import Folder
from ppgtorch.cohort.job import Job, Task
from ppgtorch.cohort.naming import OUTPUT
from ppgtorch.cohort.records import Record, same_work, write_record
from ppgtorch.cohort.summary import Row
from ppgtorch.columns import (
    Columns,
    artifact_columns,
    beat_times,
    cleaned_samples,
    marked_samples,
    note_columns,
    window_columns,
)
from ppgtorch.io.writing import WRITERS, CsvWriter, ParquetWriter, column
from ppgtorch.methods.blocks import Part
from ppgtorch.methods.method import Method
from ppgtorch.recording import Recording, Source

_TYPES = {
    **dict.fromkeys(("hr_bpm", "hr_low_bpm", "hr_high_bpm", "artifact", "spo2_pct"), pa.float32()),
    **dict.fromkeys(("activity", "note"), pa.string()),
    "usable": pa.bool_(),
    "timestamp": pa.timestamp("us"),
}


class Outputs:
    """Holds temporary files until `publish`. Only a report makes its memory grow with the signal."""

    def __init__(
        self, job: Job, task: Task, folder: Folder, method: Method, source: Source
    ) -> None:
        self._job, self._task, self._folder = job, task, folder
        self._method, self._source = method, source
        self._head: Recording | None = None
        self._files: list[AtomicFile] = []
        self._tables: dict[str, tuple[pa.Schema, CsvWriter | ParquetWriter]] = {}
        self._marked: list[NDArray[np.int64]] = []
        self._notes: list[NDArray[np.int16]] = []
        self._parts: list[Part] = []
        self._means = {"hr_bpm": np.zeros(2), "usable": np.zeros(2)}

    def add(self, part: Part, piece: Recording) -> None:
        """Write the next part. `piece` holds the samples of its block."""
        head = self._head = self._head or piece.piece(0, 1)
        values, block = part.values, part.block
        self._write_windows(part, head)
        self._marked.append(marked_samples(part))
        if "note" in values:
            self._notes.append(values["note"].astype(np.int16))
        if "beats" in values:
            self._write_columns("beats", {"time_s": beat_times(part, head.fs)})
        if self._job.signal:
            time_s, cleaned = np.zeros(0), np.zeros((len(head.channels), 0))
            if "signal" in values:
                first = block.kept_samples.start - block.samples.start
                raw = piece.piece(first, first + len(block.kept_samples))
                time_s, cleaned = cleaned_samples(part, raw)
            arrays = [column(row, pa.float64()) for row in (time_s, *cleaned)]
            self._write("signal", ["time_s", *head.channels], arrays)
        if self._job.report:
            self._parts.append(part)
        for name in self._means.keys() & values.keys():
            known = values[name][np.isfinite(values[name])]
            self._means[name] += known.sum(dtype=np.float64), len(known)

    def publish(self, record: Record, old: Record | None) -> Row:
        """Give every file its name, and remove what an earlier run left that no longer holds."""
        folder, name = self._folder, self._task.name
        self._write_columns("artifacts", artifact_columns(self._marked, self._source.fs))
        if self._notes:
            self._write_columns("notes", note_columns(np.concatenate(self._notes), self._method))
        page = self._page() if self._job.report else None
        row = self._row()
        with folder.writing():
            if page is not None:
                self._open(f"{name}.html").file.write(page)
            for _, writer in self._tables.values():
                writer.finish()
            files = {target.name: target.close() for target in self._files}
            earlier = {
                file: size
                for file, size in (old["files"] if old else {}).items()
                if file not in files and (match := OUTPUT.fullmatch(file)) and match[1] == name
            }
            write_record(folder, name, record | {"files": files | earlier})
            for target in self._files:
                target.commit()
            for file, size in earlier.items():
                if same_work(old, record) and folder.size(file) == size:
                    files[file] = size
                else:
                    folder.remove(file)
            write_record(folder, name, record | {"files": files, "summary": vars(row)})
        return row

    def discard(self) -> None:
        for target in self._files:
            target.discard()

    def _page(self) -> bytes:
        from ppgtorch.report.page import render_page
        from ppgtorch.result import assemble

        whole = self._source.piece(0, self._source.samples)
        return render_page(assemble(whole, self._method, self._parts)).encode(errors="replace")

    def _row(self) -> Row:
        head = self._head
        assert head is not None
        rate, usable = (
            round(float(total / count), digits) if count else None
            for (total, count), digits in zip(self._means.values(), (2, 4), strict=True)
        )
        return Row(
            self._task.name,
            self._task.input.location,
            "ok",
            duration_s=round(self._source.samples / head.fs, 3),
            mean_hr_bpm=rate,
            usable_share=usable,
            fs_hz=head.fs,
            start=head.start.isoformat() if head.start else None,
            read_as=" ".join(head.notes) or f"PPG {', '.join(head.channels)} at {head.fs:g} Hz.",
        )

    def _write_windows(self, part: Part, head: Recording) -> None:
        columns, start = window_columns(part, self._method), head.start
        as_text = self._job.format == "csv"
        if start is not None or not as_text:
            # One Parquet column cannot hold many zones, so a clock with a zone goes in as UTC.
            clock = start.astimezone(UTC) if start and start.tzinfo and not as_text else start
            origin = np.datetime64(clock.replace(tzinfo=None) if clock else "NaT", "us")
            columns["timestamp"] = origin + columns["start_s"].astype("timedelta64[s]")
        arrays = _arrays(columns)
        if start is not None and as_text:
            unit: Any = "us" if start.microsecond else "s"
            zone = start.isoformat(timespec="seconds")[19:]
            stamps = np.datetime_as_string(columns["timestamp"], unit) + zone
            arrays[-1] = column(stamps.astype(object), pa.string())
        self._write("windows", list(columns), arrays)

    def _write_columns(self, kind: str, columns: Columns) -> None:
        self._write(kind, list(columns), _arrays(columns))

    def _write(self, kind: str, names: Sequence[str], arrays: Sequence[pa.Array]) -> None:
        job, name = self._job, self._task.name
        if job.format == "parquet":
            own = column(np.array([name], dtype=object), pa.string())[0]
            names, arrays = ["recording", *names], [pa.repeat(own, len(arrays[0])), *arrays]
        with self._folder.writing():
            if kind not in self._tables:
                fields = [(n, array.type) for n, array in zip(names, arrays, strict=True)]
                schema = pa.schema(fields, {"ppgtorch": json.dumps(job.provenance)})
                target = self._open(f"{name}.{kind}.{job.format}")
                self._tables[kind] = schema, WRITERS[job.format](target.file, schema)
            schema, writer = self._tables[kind]
            writer.write(pa.RecordBatch.from_arrays(arrays, schema=schema))

    def _open(self, file: str) -> AtomicFile:
        self._files.append(self._folder.open(file))
        return self._files[-1]


def _arrays(columns: Columns) -> list[pa.Array]:
    return [column(values, _TYPES.get(name, pa.float64())) for name, values in columns.items()]
