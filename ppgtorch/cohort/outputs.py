"""One recording's output files, written chunk by chunk and published together."""

import json
from collections.abc import Mapping

import numpy as np

from ppgtorch.atomic import AtomicFile
from ppgtorch.cohort.attempt import Attempt
from ppgtorch.cohort.folder import Folder
from ppgtorch.cohort.job import Job, Task
from ppgtorch.cohort.naming import OUTPUT
from ppgtorch.cohort.records import same_work, write_record
from ppgtorch.cohort.summary import Row
from ppgtorch.engine.chunks import Chunk, OpenInput, Values, joined
from ppgtorch.io.writing import WRITERS, CsvWriter, ParquetWriter
from ppgtorch.results.arrow import to_arrow
from ppgtorch.results.tables import Table, TableBuilder


class Outputs:
    """Holds temporary files until `publish`. Only a report makes its memory grow with the signal."""

    def __init__(self, job: Job, task: Task, folder: Folder, opened: OpenInput) -> None:
        self._job, self._task, self._folder = job, task, folder
        self._method, self._source, self._head = opened.method, opened.source, opened.head
        self._builder = TableBuilder(self._method, self._head)
        self._files: list[AtomicFile] = []
        self._writers: dict[str, CsvWriter | ParquetWriter] = {}
        self._kept_for_report: list[Values] = []
        self._means = {"hr_bpm": np.zeros(2), "usable": np.zeros(2)}

    def add(self, chunk: Chunk) -> None:
        """Write the rows of the next chunk."""
        values = chunk.values
        tables = self._builder.add(values, chunk.span.kept_windows, chunk.span.kept_samples)
        if not self._job.signal:
            tables.pop("signal", None)
        elif "signal" not in tables:
            tables["signal"] = self._builder.signal(self._head.ppg[:, :0], range(0))
        self._write(tables)
        if self._job.report:
            self._kept_for_report.append(values)
        for name in self._means.keys() & values.keys():
            known = values[name][np.isfinite(values[name])]
            self._means[name] += known.sum(dtype=np.float64), len(known)

    def publish(self, attempt: Attempt) -> Row:
        """Give every file its name, and remove what an earlier run left that no longer holds."""
        folder, name = self._folder, self._task.name
        record, old = attempt.record, attempt.old
        self._write(self._builder.finish())
        page = self._page() if self._job.report else None
        row = self._row()
        with folder.writing():
            if page is not None:
                self._open(f"{name}.html").file.write(page)
            for writer in self._writers.values():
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
        from ppgtorch.results.result import assemble

        whole = self._source.piece(0, self._source.samples)
        values = joined(self._kept_for_report, self._method)
        return render_page(assemble(whole, self._method, values)).encode(errors="replace")

    def _row(self) -> Row:
        head = self._head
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

    def _write(self, tables: Mapping[str, Table]) -> None:
        job, name = self._job, self._task.name
        for kind, table in tables.items():
            rows = to_arrow(table, name, job.format)
            with self._folder.writing():
                if kind not in self._writers:
                    schema = rows.schema.with_metadata({"ppgtorch": json.dumps(job.provenance)})
                    target = self._open(f"{name}.{kind}.{job.format}")
                    self._writers[kind] = WRITERS[job.format](target.file, schema)
                self._writers[kind].write(rows)

    def _open(self, file: str) -> AtomicFile:
        self._files.append(self._folder.open(file))
        return self._files[-1]
