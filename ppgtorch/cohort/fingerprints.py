"""Telling whether a file has changed: by its stamp, and failing that by its bytes."""

import os
import tempfile
from pathlib import Path
from typing import Any

from ppgtorch.io.locations import Info, download, file_digest, info, is_url

Stamp = list[Any]
"""A file's size, and then the marks of its version, if it has any. A missing file's is `[0]`."""

# What file systems call a file's version, the most telling first. HTTP's Last-Modified is left out:
# it counts whole seconds, and many servers repeat it for new contents.
_VERSION_KEYS = (
    *("ETag", "etag", "md5Hash", "Content-MD5", "Digest", "CRC"),
    *("mtime", "LastModified", "last_modified", "created"),
)


def stamp(file: str) -> Stamp:
    """A file's stamp, taken without reading the file."""
    try:
        if is_url(file):
            return remote_stamp(info(file))
        status = os.stat(file)  # noqa: PTH116
    except (OSError, ValueError):
        return [0]
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def remote_stamp(about: Info) -> Stamp:
    versions = [str(about[key]) for key in _VERSION_KEYS if about.get(key)]
    return [about["size"] or 0, *versions[:1]]


def stamps(files: list[str]) -> list[Stamp]:
    return [stamp(file) for file in files]


def same_stamps(stored: list[Stamp], current: list[Stamp]) -> bool:
    """Whether the stamps alone show that no file changed. A size without a version does not.

    A stored stamp may have further marks after those that are taken now.
    """
    return len(stored) == len(current) and all(
        len(now) > 1 and before[: len(now)] == now
        for before, now in zip(stored, current, strict=True)
    )


def digest(file: str, algorithm: str = "sha256") -> str:
    if not is_url(file):
        return file_digest(file, algorithm)
    with tempfile.TemporaryDirectory(prefix="ppgtorch-") as folder:
        download(file, copy := Path(folder, "copy"))
        return file_digest(str(copy), algorithm)


def digests(files: list[str], stamps: list[Stamp]) -> list[str] | None:
    """The SHA-256 of each file, or None if one cannot be read.

    It is also None where the remote files all have versions, which spare a second download.
    """
    remote = [stamp for file, stamp in zip(files, stamps, strict=True) if is_url(file)]
    if remote and all(len(stamp) > 1 for stamp in remote):
        return None
    try:
        return [digest(file) for file in files]
    except (OSError, ValueError):
        return None
