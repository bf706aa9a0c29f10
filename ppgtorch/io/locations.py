"""Local paths and fsspec URLs, handled alike."""

import hashlib
import os
from functools import cache
from os import PathLike
from typing import TYPE_CHECKING

from ppgtorch.errors import InputError

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

Location = str | PathLike[str]


def normal(location: Location) -> str:
    """A URL as it is, and anything on this machine's disks as an absolute path."""
    text = os.fspath(location).removeprefix("file://")
    return text if is_url(text) else os.path.abspath(os.path.expanduser(text))  # noqa: PTH100, PTH111


def is_url(location: str) -> bool:
    return "://" in location


def resolve(location: str) -> "tuple[AbstractFileSystem, str]":
    """The file system of a `normal` location, and its path there."""
    import fsspec

    if not is_url(location):
        return _local(), _local()._strip_protocol(location)
    try:
        return fsspec.url_to_fs(location)
    except (ImportError, ValueError) as error:
        raise InputError(f"{location}: {error}") from error


def file_digest(path: str) -> str:
    """The SHA-256 of a local file."""
    with open(path, "rb", buffering=0) as content:  # noqa: PTH123
        return hashlib.file_digest(content, "sha256").hexdigest()


@cache
def _local() -> "AbstractFileSystem":
    from fsspec.implementations.local import LocalFileSystem

    return LocalFileSystem()
