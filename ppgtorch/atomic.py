"""Writing a file whole or not at all, on a local disk or an fsspec file system."""

import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import IO, TYPE_CHECKING

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

_TEMPORARY = re.compile(r"\.(.+)\.[0-9a-f]{8}\.partial", re.DOTALL)


@contextmanager
def atomic_write(path: str | PathLike[str]) -> Iterator[Path]:
    """Give a temporary path that replaces the local `path` if the block ends without an error.

    Each call has its own temporary file, so several processes may write one path at once.
    """
    target = AtomicFile(os.fspath(path))
    try:
        target.close()
        yield Path(target.temporary)
        target.commit()
    except BaseException:
        target.discard()
        raise


class AtomicFile:
    """A binary file that keeps a hidden, temporary name until it is committed.

    Args:
        path: where the file is to appear.
        fs: the file system of `path`, or None for a local path.
    """

    def __init__(self, path: str, fs: "AbstractFileSystem | None" = None) -> None:
        self.path, self._fs = path, fs
        self.name = path.rpartition("/")[2] if fs else Path(path).name
        hidden = f".{self.name}.{secrets.token_hex(4)}.partial"
        self.temporary = path.removesuffix(self.name) + hidden
        self.file: IO[bytes] = fs.open(self.temporary, "wb") if fs else open(self.temporary, "wb")  # noqa: PTH123, SIM115

    def close(self) -> int:
        """Finish writing, and return the size in bytes."""
        size = self.file.tell()
        self.file.close()
        return size

    def commit(self) -> None:
        """Give the closed file its final name."""
        if self._fs is None:
            Path(self.temporary).replace(self.path)
        elif any(character in self.path for character in "*?["):
            self._fs.cp_file(self.temporary, self.path)  # `mv` would take the name for a pattern
            self._fs.rm_file(self.temporary)
        else:
            self._fs.mv(self.temporary, self.path)

    def discard(self) -> None:
        """Remove the temporary file, if it is still there."""
        with suppress(OSError):
            self.file.close()
        with suppress(OSError):
            (self._fs.rm_file if self._fs else os.unlink)(self.temporary)


def target_of(name: str) -> str | None:
    """The name that a temporary file was to get, or None if `name` is no temporary file's."""
    match = _TEMPORARY.fullmatch(name)
    return match[1] if match else None
