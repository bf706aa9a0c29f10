"""Making glibc reuse freed memory, in a process that only runs a job.

By default glibc returns a batch's memory to the system, and the next batch faults every page in
again. That costs up to a fifth of the time, and three times the time under the low threshold that
`dask worker` sets. The command and Dask's tasks use this. A call from Python leaves the caller's
allocator alone.
"""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# The numbers and the default are those of mallopt(3).
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
_DEFAULT_BYTES = 128 << 10
_VARIABLES = {_TRIM_THRESHOLD: "MALLOC_TRIM_THRESHOLD_", _MMAP_THRESHOLD: "MALLOC_MMAP_THRESHOLD_"}
# A batch of short recordings frees over 64 MB, which is as far as glibc's own adjustment goes.
_REUSING = {_TRIM_THRESHOLD: 256 << 20, _MMAP_THRESHOLD: 32 << 20}

_lock, _users = threading.Lock(), 0


@contextmanager
def reusing_freed_memory() -> Iterator[None]:
    """Keep up to 256 MB of freed memory. Thresholds from the environment are restored afterwards."""
    global _users
    with _lock:
        _users += 1
        _set_thresholds(_REUSING)
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            given = {key: os.environ.get(name, "") for key, name in _VARIABLES.items()}
            if not _users and any(given.values()):
                _set_thresholds(
                    {key: int(x) if x.isdigit() else _DEFAULT_BYTES for key, x in given.items()}
                )


def _set_thresholds(thresholds: dict[int, int]) -> None:
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for parameter, size in thresholds.items():
            mallopt(parameter, size)
