"""Epochs in a job: each input's plan, and the one table and figure of the whole cohort."""

import io
import logging
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import IO, TYPE_CHECKING, Any

from ppgtorch.cohort.folder import Folder
from ppgtorch.cohort.job import Input, Job, Task
from ppgtorch.cohort.naming import OUTPUT, name_in
from ppgtorch.cohort.records import Record
from ppgtorch.cohort.summary import EPOCH_FILES, EPOCH_TABLES
from ppgtorch.errors import InputError
from ppgtorch.io.inputs import input_stem
from ppgtorch.io.locations import file_name
from ppgtorch.io.writing import WRITERS, ParquetWriter, csv_rows
from ppgtorch.results.epoch_plans import (
    EpochPlan,
    ListedEpochs,
    RefusedEpochs,
    names_a_file,
    plan_epochs,
)
from ppgtorch.text import first_few, printable

if TYPE_CHECKING:
    import pandas as pd

    from ppgtorch.report.study import Study

_OWN_HEADER = ["recording", "start_s", "end_s", "label", "hr_bpm", "usable_share"]
_FILES_AT_ONCE, _NAMES_SHOWN = 32, 5


def with_plans(job: Job, tasks: Sequence[Task]) -> list[Task]:
    """The tasks with their epochs: the manifest's, or else the job's."""
    if not (job.epochs or any(task.input.epochs for task in tasks)):
        return list(tasks)
    plans: dict[str | None, EpochPlan | None] = {None: job.epochs}
    # A table may also call a recording by its file, unless another input's is called the same.
    aliases = {task.input.location: _aliases(task.input) for task in tasks}
    counts = Counter(alias for own in aliases.values() for alias in own)
    planned, used = [], set()
    for task in tasks:
        item = task.input
        if item.epochs not in plans:
            try:
                plans[item.epochs] = plan_epochs(item.epochs, item.reading.get("date_order"))
            except InputError as error:
                plans[item.epochs] = RefusedEpochs(str(error))
        plan = plans[item.epochs]
        names = [task.name, *(name for name in aliases[item.location] if counts[name] == 1)]
        used |= {name.casefold() for name in names}
        planned.append(replace(task, epochs=plan and plan.of_recording(*names)))
    listed = job.epochs.recordings if isinstance(job.epochs, ListedEpochs) else []
    if unused := [name for name in listed if name.casefold() not in used]:
        _warn("The table of epochs has rows for what is not among the inputs", unused)
    return planned


def _aliases(item: Input) -> list[str]:
    return sorted({input_stem(item.location).casefold(), file_name(item.location).casefold()})


def _warn(message: str, names: Sequence[str]) -> None:
    logging.getLogger(__name__).warning(printable(f"{message}: {first_few(names, _NAMES_SHOWN)}."))


def epoch_files(job: Job, inputs: Iterable[Input]) -> set[str]:
    """The user's tables of epochs, which are not recordings even if they lie among them."""
    named = (job.epochs_file, *(item.epochs for item in inputs))
    return {each for each in named if each and names_a_file(each)}


class CohortEpochs:
    """`epochs.csv` or `epochs.parquet` and its figure, made anew from the recordings' own tables.

    Args:
        present: the files that the folder held when the job began.
    """

    def __init__(
        self, job: Job, tasks: Sequence[Task], folder: Folder, present: Collection[str]
    ) -> None:
        self._job, self._folder = job, folder
        self._plans = {task.name: task.epochs for task in tasks if task.epochs}
        tables = [name for name in EPOCH_TABLES if name in present]
        own = [name for name in tables if self._is_own(name)]
        self._earlier = own + [n for n in EPOCH_FILES if own and n in present and n not in tables]
        formats = [job.format] * bool(self._plans)
        if self._plans and (job.report or job.plot):
            formats.append(job.plot or "png")
        self._files = sorted({*self._earlier, *(f"epochs.{format}" for format in formats)})
        sources = epoch_files(job, [task.input for task in tasks])
        users = {name for source in sources if (name := name_in(folder, source))}
        endangered = {name for name in self._files if name in present and name not in self._earlier}
        endangered |= users & set(self._files)
        endangered |= {n for n in users if (m := OUTPUT.fullmatch(n)) and m[1] in self._plans}
        if endangered:
            raise InputError(
                f"{folder.shown}: the job would overwrite your {min(endangered)}. Give that file "
                "another name, or pass another folder as `output=`."
            )

    @property
    def wanted(self) -> bool:
        return bool(self._files)

    def withdraw(self) -> None:
        """Remove the cohort's table before any recording is redone, so a killed job leaves none stale."""
        for name in reversed(self._earlier):
            self._folder.remove(name)

    def write(self, records: Mapping[str, Record], for_index: bool) -> "Study | None":
        """From the records of the finished recordings. Returns what a figure or the index shows."""
        tables = self._current_tables(records)
        for name in self._files:
            format = name.rpartition(".")[2]
            if sources := {n: file for n, own in tables.items() if (file := own.get(format))}:
                self._write_table(name, sources)
            elif name in EPOCH_TABLES or not tables:
                self._folder.remove(name)
        figures = [name for name in self._files if name not in EPOCH_TABLES]
        if not (tables and (figures or for_index)):
            return None
        from ppgtorch.report.figure import saved
        from ppgtorch.report.study import Study, by_phase, plot_study

        sources = {name: min(own.values()) for name, own in tables.items()}
        study = Study.of({n: by_phase(_frame(sources[n], own)) for n, own in self._read(sources)})
        for name in figures:
            self._folder.write(name, saved(plot_study(study), name.rpartition(".")[2]))
        return study

    def _current_tables(self, records: Mapping[str, Record]) -> dict[str, dict[str, str]]:
        """Each recording's files by format, but not where an earlier job asked for other epochs."""
        found = [
            (name, format, record["epochs"][file])
            for name, record in records.items()
            for format in WRITERS
            if (file := f"{name}.epochs.{format}") in record.get("epochs", ())
        ]
        kinds = {_kind(plan.description) for plan in self._plans.values()}
        kinds = kinds or set(dict(Counter(_kind(own) for *_, own in found).most_common(1)))
        tables: dict[str, dict[str, str]] = {}
        for name, format, own in found:
            plan = self._plans.get(name, self._job.epochs and self._job.epochs.of_recording(name))
            if own == plan.description if plan else _kind(own) in kinds:
                tables.setdefault(name, {})[format] = f"{name}.epochs.{format}"
        if tables and (left_out := [name for name in records if name not in tables]):
            message = "The cohort's epochs leave out what was not run with the same `epochs=`"
            _warn(self._job.worded(message), left_out)
        return tables

    def _write_table(self, name: str, sources: Mapping[str, str]) -> None:
        with self._folder.writing():
            target = self._folder.open(name)
            try:
                join = _join_csv if name.endswith(".csv") else _join_parquet
                join(self._read(sources), target.file)
                target.close()
                target.commit()
            except BaseException:
                target.discard()
                raise

    def _read(self, sources: Mapping[str, str]) -> Iterator[tuple[str, bytes]]:
        names = list(sources)
        for first in range(0, len(names), _FILES_AT_ONCE):
            group = names[first : first + _FILES_AT_ONCE]
            yield from zip(group, self._folder.read([sources[name] for name in group]), strict=True)

    def _is_own(self, name: str) -> bool:
        if name.endswith(".csv"):
            return self._folder.read([name], 256)[0].startswith(",".join(_OWN_HEADER).encode())
        from pyarrow import ArrowException, parquet

        try:
            names = parquet.read_schema(io.BytesIO(self._folder.read([name])[0])).names
        except ArrowException:
            return False
        return bool(names[: len(_OWN_HEADER)] == _OWN_HEADER)


def _kind(description: Mapping[str, Any]) -> tuple[Any, ...]:
    return description["from"], description.get("length_s")


def _join_csv(tables: Iterable[tuple[str, bytes]], file: IO[bytes]) -> None:
    """A row is a line, since no label holds a line break. Without a clock, the last column is absent."""
    from ppgtorch.results.epochs import EPOCH_COLUMNS

    file.write(csv_rows([["recording", *EPOCH_COLUMNS]]))
    for name, content in tables:
        header, *lines = content.splitlines()
        start = csv_rows([[name, ""]]).rstrip()
        end = b"," * (len(EPOCH_COLUMNS) - len(header.split(b","))) + b"\n"
        file.write(b"".join(start + line + end for line in lines))


def _join_parquet(tables: Iterable[tuple[str, bytes]], file: IO[bytes]) -> None:
    from pyarrow import parquet

    writer = None
    for _, content in tables:
        rows = parquet.ParquetFile(io.BytesIO(content)).read()
        writer = writer or ParquetWriter(file, rows.schema)
        for batch in rows.to_batches():
            writer.write(batch)
    assert writer is not None
    writer.finish()


def _frame(file: str, content: bytes) -> "pd.DataFrame":
    import pandas as pd

    if file.endswith(".parquet"):
        return pd.read_parquet(io.BytesIO(content))
    # A label such as "None" or "01" stays as it is, but for the mark that keeps it from being a formula.
    return pd.read_csv(io.BytesIO(content), converters={"label": lambda text: text.lstrip("'")})
