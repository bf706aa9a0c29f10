"""Telling whether an input has changed: by its files' stamps, and failing that by their bytes."""

import os
from typing import Any

from ppgtorch.cohort.job import Input, Stamps
from ppgtorch.io.inputs import input_files
from ppgtorch.io.locations import file_digest, is_url, normal, resolve

# What object stores and other file systems call a file's version.
_VERSION_KEYS = ("ETag", "etag", "md5Hash", "mtime", "LastModified", "last_modified", "created")


def files_of(item: Input) -> list[str]:
    """Every file that decides an input's result."""
    extras = [item.reading.get("acc_file"), item.mask]
    try:
        own = input_files(item.location)
    except (OSError, ValueError):  # reading it will say why
        own = [item.location]
    return [normal(file) for file in (*own, *extras) if file]


def stamps(files: list[str]) -> Stamps:
    """They cost no reading."""
    return [_stamp(file) for file in files]


def _stamp(file: str) -> list[Any]:
    try:
        if not is_url(file):
            status = os.stat(file)  # noqa: PTH116
            return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]
        fs, path = resolve(file)
        info = fs.info(path)
    except (OSError, ValueError):
        return [0]
    return [info["size"] or 0, *(str(info[key]) for key in _VERSION_KEYS if key in info)]


def digests(files: list[str]) -> list[str] | None:
    """SHA-256 of each file; None if one is remote, where that would be a second download."""
    if any(map(is_url, files)):
        return None
    try:
        return [file_digest(file) for file in files]
    except OSError:
        return None
