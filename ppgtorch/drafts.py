"""Writing a local file whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path


@contextmanager
def drafting(path: str | PathLike[str]) -> Iterator[Path]:
    """A name to write to, which becomes `path` if the block ends well and is removed if not.

    The name is this process's own, so several may write the same file at once.
    """
    draft = Path(f"{os.fspath(path)}.{os.getpid()}.partial")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
