"""`<name>.provenance.json`: how a recording's outputs were made, and that they are all there.

A record is written twice. Before the outputs appear it has no `summary`, and only claims their
names; once they have all appeared it is complete. So a job killed at any moment finds either a
finished recording or one to do again. Under `epochs` it says, for each file that shows epochs, which
they are.
"""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from ppgtorch.cohort.fingerprints import Stamp, same_stamps
from ppgtorch.cohort.folder import Folder, OutputError
from ppgtorch.cohort.job import Input, Job, Task
from ppgtorch.cohort.summary import Row
from ppgtorch.io.urls import identity, redacted
from ppgtorch.results.provenance import RESULT_VERSION
from ppgtorch.settings import as_json

RECORD = ".provenance.json"

Record = dict[str, Any]


def new_record(job: Job, item: Input, stamps: list[Stamp], digests: list[str] | None) -> Record:
    source = {"location": item.key, "stamps": stamps, "sha256": digests}
    own = {"reading": as_json(item.reading), "input": source}
    return _without_secrets({**job.provenance, **own, "files": {}, "summary": None})


def read_records(folder: Folder, names: Sequence[str]) -> dict[str, Record]:
    """The records of these recordings. One that is missing or damaged is left out."""
    records = {}
    for name, content in zip(names, folder.read([name + RECORD for name in names]), strict=True):
        try:
            record = json.loads(content)
            if record["format_version"] <= RESULT_VERSION:
                if {"location", "stamps", "sha256"} <= record["input"].keys() and record["files"]:
                    summary_row(record)
                    records[name] = _without_secrets(record)
                continue
        except (ValueError, KeyError, TypeError, AttributeError):
            continue
        raise OutputError(
            f"{folder.shown}: {name + RECORD} has format {record['format_version']}, and this "
            f"ppgtorch reads up to {RESULT_VERSION}. Upgrade ppgtorch, or pass another `output=`."
        )
    return records


def write_record(folder: Folder, name: str, record: Record) -> None:
    # Indenting takes Python's slow encoder, and nobody reads a record that is about to be replaced.
    text = json.dumps(record, indent=1 if record["summary"] else None)
    folder.write(name + RECORD, text.encode() + b"\n")


def summary_row(record: Record) -> Row | None:
    """None until the record is complete."""
    return record["summary"] and Row(**record["summary"])


def same_work(old: Record | None, new: Record) -> bool:
    """Whether a complete record is of the same input, settings and weights as a new one."""
    if not (old and old["summary"]):
        return False
    keys = ("format_version", "method", "causal", "settings")
    if any(old.get(key) != new[key] for key in keys) or _flags(old) != _flags(new):
        return False
    # Weights that only one record lists served an output that the other was not asked for.
    if any(new["weights"].get(kind, own) != own for kind, own in old.get("weights", {}).items()):
        return False
    before, now = old["input"], new["input"]
    if before["sha256"] and now["sha256"]:
        return bool(before["sha256"] == now["sha256"])
    return same_stamps(before["stamps"], now["stamps"])


def with_other_epochs(record: Record | None, task: Task) -> list[str]:
    """The record's files that show other epochs than the task asks for, if it asks for any."""
    shown = (record or {}).get("epochs", {})
    return [file for file, own in shown.items() if task.epochs and own != task.epochs.description]


def _flags(record: Record) -> Mapping[str, Any]:
    """The reading options, without `acc_file`, which is compared by its contents instead."""
    return {key: value for key, value in record.get("reading", {}).items() if key != "acc_file"}


def own_files(name: str, record: Record | None) -> list[str]:
    """The files that a record claims, if their names are those of this recording's outputs."""
    output = re.compile(re.escape(name) + r"\.(\w+\.(csv|parquet)|html|plot\.\w+)")
    return list(filter(output.fullmatch, record["files"] if record else ()))


def _without_secrets(record: Record) -> Record:
    """Records that were written by release 0.1.0 hold URLs as they were typed."""
    record["input"]["location"] = identity(record["input"]["location"])
    for part, key in (("reading", "acc_file"), ("summary", "input")):
        if (record.get(part) or {}).get(key):
            record[part][key] = redacted(record[part][key])
    return record
