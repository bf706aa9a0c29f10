"""The output folder, in which a file appears whole or not at all."""

import errno
import posixpath
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ppgtorch.atomic import AtomicFile, target_of
from ppgtorch.errors import InputError
from ppgtorch.io.locations import is_url, resolve

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class OutputError(InputError):
    """The output folder takes no more files, so the job cannot go on."""


class Folder:
    """A local folder or a URL. Files are named without their folder."""

    def __init__(self, location: str) -> None:
        self.location = location
        self.remote = is_url(location)
        self.fs, self._root = resolve(location)
        self.real = None if self.remote else str(Path(location).resolve())

    def path(self, name: str) -> str:
        return f"{self._root.rstrip('/')}/{name}"

    def create(self) -> None:
        with self.writing():
            self.fs.makedirs(self._root, exist_ok=True)

    def sizes(self) -> dict[str, int]:
        """The size of each file that is there now."""
        self.fs.invalidate_cache(self._root)
        try:
            found = self.fs.ls(self._root, detail=True)
        except (FileNotFoundError, NotADirectoryError):
            return {}
        return {posixpath.basename(i["name"]): i["size"] for i in found if i["type"] != "directory"}

    def size(self, name: str) -> int | None:
        try:
            return self.fs.size(self.path(name))
        except FileNotFoundError:
            return None

    def read(self, names: Sequence[str]) -> list[bytes]:
        """The contents of small files; empty for one that is not there."""
        paths = [self.path(name) for name in names]
        # An object store serves these requests side by side.
        ends = [None] * len(paths)
        contents = self.fs.cat_ranges(paths, ends, ends, on_error="return") if paths else []
        for content in contents:
            if isinstance(content, Exception) and not isinstance(content, FileNotFoundError):
                raise OutputError(f"{self.location}: cannot be read ({content}).") from content
        return [content if isinstance(content, bytes) else b"" for content in contents]

    def open(self, name: str) -> AtomicFile:
        return AtomicFile(self.path(name), self.fs if self.remote else None)

    def write(self, name: str, content: bytes) -> None:
        with self.writing():
            target = self.open(name)
            try:
                target.file.write(content)
                target.close()
                target.commit()
            except BaseException:
                target.discard()
                raise

    def remove(self, name: str) -> None:
        with suppress(FileNotFoundError):
            self.fs.rm_file(self.path(name))

    def sweep(self, is_own: Callable[[str], bool]) -> None:
        """Remove the temporary files that a killed job left of the files that `is_own` accepts."""
        for name in self.sizes():
            if (target := target_of(name)) and is_own(target):
                self.remove(name)

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Turn a failure to write into an error that says what to do."""
        try:
            yield
        except OSError as error:
            cause = error.strerror or str(error)
            if error.errno in _FULL:
                raise OutputError(
                    f"{self.location}: the disk is full ({cause}). Finished outputs are intact: "
                    "free some space and run the same command to go on."
                ) from error
            raise OutputError(
                f"{self.location}: cannot write there ({cause}). Pass a folder that you can write "
                "to as -o."
            ) from error
