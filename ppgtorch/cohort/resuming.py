"""What earlier jobs left in the folder: checking it, and setting aside what no longer holds."""

import io
from collections.abc import Callable, Iterable
from typing import Any

from ppgtorch.cohort.fingerprints import Stamp, digest, same_stamps
from ppgtorch.cohort.folder import Folder
from ppgtorch.cohort.job import Job, Task
from ppgtorch.cohort.records import RECORD, Record, own_files, same_work, write_record
from ppgtorch.cohort.summary import Means
from ppgtorch.io.locations import below
from ppgtorch.text import valid_text

STALE = "stale"
"""The subfolder for the earlier outputs of inputs that now fail."""

# A local file up to this size is hashed whatever its stamp says, since that costs next to nothing.
_SMALL_BYTES = 1 << 18


def finished(
    job: Job, folder: Folder, task: Task, new: Record, stamp: Callable[[str], Stamp]
) -> Record | None:
    """The record brought up to date, if the work is the same and its outputs are all intact."""
    name, old = task.name, task.record
    if old is None or not same_work(old, new) or not set(job.wanted(task)) <= old["files"].keys():
        return None
    if any(old.get("epochs", {}).get(file) != own for file, own in job.with_epochs(task).items()):
        return None
    # Release 0.1.0 wrote the beats of ica unasked, without the columns that --beats promises.
    if job.beats and not old.get("beats"):
        return None
    # The input may have been touched or moved.
    source = new["input"] | {"sha256": new["input"]["sha256"] or old["input"]["sha256"]}
    summary = old["summary"] | {"input": valid_text(task.input.shown)}
    return intact(folder, name, old, stamp, {"input": source, "summary": summary})


def intact(
    folder: Folder,
    name: str,
    record: Record,
    stamp: Callable[[str], Stamp],
    changes: Record | None = None,
) -> Record | None:
    """A complete record, if its files hold what was written to them.

    What the check learns is stored with any `changes`, so that no file is read for it twice.
    """
    if (found := checksums(folder, record, record["files"], stamp)) is None:
        return None
    updated = record | (changes or {}) | {"checksums": found}
    if "checksums" not in record:
        if (means := _means_in_table(folder, record)) is None:
            return None
        updated["summary"] = updated["summary"] | means
    if updated != record:
        write_record(folder, name, updated)
    return updated


def checksums(
    folder: Folder, record: Record, files: Iterable[str], stamp: Callable[[str], Stamp]
) -> dict[str, Any] | None:
    """The MD5 and the stamp of some of a record's files, or None if one is missing or damaged."""
    found = {}
    for file in files:
        now, known = stamp(file), record.get("checksums", {}).get(file)
        if now[0] != record["files"][file] or not (own := _checksum(folder, file, now, known)):
            return None
        found[file] = own
    return found


def set_aside(folder: Folder, name: str, record: Record) -> None:
    """Move a recording's outputs to `STALE`. A mistyped flag must not delete days of work."""
    for file in (*own_files(name, record), name + RECORD):
        folder.move(file, STALE)


def _checksum(
    folder: Folder, file: str, now: Stamp, known: dict[str, Any] | None
) -> dict[str, Any] | None:
    """None if the file differs from what is known of it."""
    # On S3 the version of an object that was uploaded in one piece is its MD5.
    unchanged = known and (same_stamps([known["stamp"]], [now]) or f'"{known["md5"]}"' in now)
    if unchanged and (folder.remote or now[0] > _SMALL_BYTES):
        return known
    try:
        md5 = digest(below(folder.location, file), "md5")
    except OSError:
        return None
    return None if known and known["md5"] != md5 else {"md5": md5, "stamp": now}


def _means_in_table(folder: Folder, record: Record) -> dict[str, float | None] | None:
    """The usable mean, which records that have no checksums lack too.

    None if the table of windows no longer gives the mean that the record has.
    """
    import pandas as pd

    means = Means()
    try:
        file = next(file for file in record["files"] if file.rsplit(".", 2)[1:2] == ["windows"])
        read = pd.read_parquet if file.endswith(".parquet") else pd.read_csv
        table = read(io.BytesIO(folder.read([file])[0]))
        means.add({name: table[name].astype(float).to_numpy() for name in ("hr_bpm", "usable")})
    except (StopIteration, ValueError, KeyError, OSError):
        return None
    found = means.columns()
    if abs((found["mean_hr_bpm"] or 0) - (record["summary"]["mean_hr_bpm"] or 0)) > 0.011:
        return None
    return {"usable_mean_hr_bpm": found["usable_mean_hr_bpm"]}
