"""`run`: from the user's request to a folder of results."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from os import PathLike
from typing import TYPE_CHECKING, Any

import torch

from ppgtorch.cohort.folder import Folder, OutputError
from ppgtorch.cohort.inputs import gather
from ppgtorch.cohort.job import Input, Job, Task
from ppgtorch.cohort.naming import OUTPUT, name_inputs, without_outputs
from ppgtorch.cohort.pipeline import process
from ppgtorch.cohort.progress import Progress
from ppgtorch.cohort.records import (
    RECORD,
    Record,
    is_finished,
    new_record,
    read_records,
    summary_row,
)
from ppgtorch.cohort.summary import INDEX, SUMMARY, Row, summary_table, write_summary
from ppgtorch.devices import resolve_device
from ppgtorch.errors import InputError, require, unknown
from ppgtorch.io.locations import Location, normal
from ppgtorch.io.reading import KEYWORDS
from ppgtorch.io.roles import Names
from ppgtorch.io.writing import WRITERS
from ppgtorch.methods.spec import MethodSpec, choose
from ppgtorch.results.provenance import provenance
from ppgtorch.settings import Config, as_json

if TYPE_CHECKING:
    import pandas as pd

# A method is built once before any file is open, to check the request and to hash the weights.
_TRIAL_FS = 125.0


def run(
    inputs: Location | Iterable[Location],
    output: Location,
    *,
    method: str = "auto",
    causal: bool = False,
    signal: bool = False,
    report: bool = False,
    format: str = "csv",
    config: Config | None = None,
    model: str | PathLike[str] | None = None,
    fs: float | None = None,
    ppg: Names = None,
    acc: Names = None,
    red: str | int | None = None,
    ir: str | int | None = None,
    time: str | int | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    acc_file: Location | None = None,
    mask: Location | None = None,
    device: str | torch.device = "auto",
    memory_mb: float | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    quiet: bool = False,
) -> "pd.DataFrame":
    """Analyse recordings into a folder, skipping those that are finished, and return the summary.

    A bad file is a row with the status "failed"; only a mistake that concerns the whole job raises
    `InputError`.

    Args:
        inputs: files, folders, globs or manifests, as paths or fsspec URLs.
        output: the folder for the results, as a path or a URL.
        method, causal, signal, config, model, device: as for `analyze`.
        fs, ppg, acc, red, ir, time, time_unit, date_order, acc_file: as for `read`.
        report: also write an HTML page a recording, and an index of them.
        format: "csv" or "parquet".
        mask: a table of `start_s, end_s`: your own artifact marks for "imar", for one input.
        memory_mb: what a batch may take on the device.
        workers: start a local Dask cluster of so many processes.
        scheduler: the address of a Dask scheduler to use, or a `distributed.Client`.
        quiet: print no progress.
    """
    given = locals()
    reading = {keyword: given[keyword] for keyword in KEYWORDS}
    spec = choose(method, causal=causal, config=config, model=model, signal=signal or report)
    job = make_job(spec, output, format, signal, report, device, memory_mb, fs)
    found = find(job, inputs, reading, mask)
    return summary_table(execute(job, found, workers, scheduler, quiet))


def make_job(
    spec: MethodSpec,
    output: Location,
    format: str,
    signal: bool,
    report: bool,
    device: str | torch.device,
    memory_mb: float | None,
    fs: float | None,
) -> Job:
    """Refuse what is wrong for every input, before any is opened."""
    if format not in WRITERS:
        raise unknown("format", format, WRITERS)
    if memory_mb is not None and not memory_mb > 0:
        raise InputError(f"--memory-mb must be a positive number, not {memory_mb}.")
    if fs is not None and not 0 < fs < math.inf:
        raise InputError(f"--fs must be a positive number of Hz, not {fs}.")
    about = as_json(provenance(spec.shared(float(fs or _TRIAL_FS), torch.device("cpu"))))
    return Job(spec, about, normal(output), format, signal, report, str(device), memory_mb)


def find(
    job: Job,
    named: Location | Iterable[Location],
    reading: Mapping[str, Any],
    mask: Location | None,
) -> list[Input]:
    given = {key: value for key, value in reading.items() if value is not None}
    for key, value in given.items():
        given[key] = {"fs": float, "acc_file": normal}.get(key, lambda same: same)(value)
    marks = None if mask is None else normal(mask)
    inputs = gather([named] if isinstance(named, str | PathLike) else named, given, marks)
    if not inputs:
        raise InputError("no inputs. Name a file, a folder, a glob or a manifest.")
    if len(inputs) > 1 and (marks or "acc_file" in given):
        key = "mask" if marks else "acc_file"
        raise InputError(
            f"--{key.replace('_', '-')} is for one recording, and there are {len(inputs)}. List "
            f"them in a manifest with the columns file and {key}."
        )
    if any(item.mask for item in inputs) and "mask" not in job.spec.method.inputs:
        raise InputError(f"{job.spec.method.name} takes no mask. Use --method imar, or drop it.")
    return inputs


def execute(
    job: Job, inputs: Sequence[Input], workers: int | None, scheduler: Any, quiet: bool
) -> list[Row]:
    """The summary's rows: these inputs, then whatever else is finished in the folder."""
    _check_workers(job, workers, scheduler)
    folder = Folder(job.output)
    sizes = folder.sizes()
    records = read_records(
        folder, sorted(n.removesuffix(RECORD) for n in sizes if n.endswith(RECORD))
    )
    tasks = name_inputs(without_outputs(inputs, folder, records), folder, records)
    rows = _finished(job, tasks, records, sizes)
    # In order of size, neighbours are about as long as each other, and so share batches.
    todo = sorted((task for task in tasks if task.name not in rows), key=lambda task: -task.bytes)
    owners = {SUMMARY, *(task.name for task in tasks)}

    def is_own(name: str) -> bool:
        output = OUTPUT.fullmatch(name)
        return name == INDEX or (output[1] if output else name) in owners

    folder.create()
    folder.sweep(is_own)
    progress = Progress(todo, len(tasks) - len(todo), quiet)

    def conclude() -> list[Row]:
        pending = (Row(task.name, task.input.location, "pending") for task in tasks)
        summary = [rows.get(row.recording, row) for row in pending]
        others = (summary_row(record) for name, record in records.items() if name not in owners)
        summary += filter(None, others)
        folder.sweep(is_own)
        write_summary(folder, summary, index=job.report and len(summary) > 1)
        return summary

    if todo and (workers or scheduler):
        from ppgtorch.cohort.cluster import distribute

        steps = distribute(job, todo, workers, scheduler)
    else:
        steps = process(job, todo, resolve_device(job.device if todo else "cpu"))
    try:
        with progress, closing(steps):
            for step in steps:
                if step.row is not None:
                    rows[step.task.name] = step.row
                progress.advance(step)
    except (KeyboardInterrupt, InputError):
        with suppress(OutputError):
            # Some may have finished whose news had not arrived.
            left = [task for task in todo if task.name not in rows]
            late = read_records(folder, [task.name for task in left])
            rows |= _finished(job, left, late, folder.sizes())
            conclude()
        raise
    summary = conclude()
    progress.conclude(summary[: len(tasks)], job.output)
    return summary


def _check_workers(job: Job, workers: int | None, scheduler: Any) -> None:
    if workers is not None and scheduler is not None:
        raise InputError("--workers starts a cluster and --scheduler joins one. Pass only one.")
    if workers is not None and workers < 1:
        raise InputError(f"--workers must be 1 or more, not {workers}.")
    if scheduler is None:  # else the devices are on other machines
        resolve_device(job.device)
    if workers or scheduler:
        require("distributed", "dask", "--workers" if workers else "--scheduler")
        if job.output.startswith("memory://"):
            raise InputError(f"{job.output}: workers cannot write to this process's memory.")


def _finished(
    job: Job, tasks: Sequence[Task], records: Mapping[str, Record], sizes: Mapping[str, int]
) -> dict[str, Row]:
    """The rows of the tasks that are known to be finished without a look at their bytes."""
    return {
        task.name: Row(**old["summary"])
        for task in tasks
        if (old := records.get(task.name))
        and old["input"]["location"] == task.input.location
        and is_finished(old, new_record(job, task, None), job.wanted(task.name), sizes.get)
    }
