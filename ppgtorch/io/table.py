"""What every format is read into: named columns that share a clock."""

import tempfile
import threading
import weakref
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ppgtorch.errors import InputError

Numbers = NDArray[np.float64]

DATE, TIME_OF_DAY = "date", "time of day"
"""Units of a column that was text, and is now seconds since 1970 or since midnight."""

CHUNK = 1 << 16
HELD_BYTES = 16 << 20


class Column(Protocol):
    """Numbers that are read by the slice: an array, or a file too long to hold."""

    def __len__(self) -> int: ...

    def __getitem__(self, rows: slice, /) -> Any: ...


@dataclass(frozen=True)
class Options:
    """What a reader must know of the request. Without `whole`, long columns stay on disk."""

    date_order: str | None = None
    whole: bool = True


@dataclass
class Table:
    """Columns of one length, and what the format says of them.

    Attributes:
        fs, fs_from: a rate that the file states, and where it does.
        roles: the columns that the format knows to be "ppg", "acc", "red", "ir" or "time".
        faults: why a column could not be read. That matters only if it is needed.
        zone: of the `DATE` columns, if they have one.
    """

    columns: dict[str, Column]
    units: dict[str, str] = field(default_factory=dict)
    fs: float | None = None
    fs_from: str = "the header"
    start: datetime | None = None
    roles: dict[str, list[str]] = field(default_factory=dict)
    faults: dict[str, InputError] = field(default_factory=dict)
    zone: tzinfo | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def rows(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def head(self, name: str) -> Numbers:
        """Enough of a column to tell what it is."""
        return np.asarray(self.columns[name][:CHUNK], dtype=np.float64)


class Spool:
    """A column in a temporary file. It is read, not mapped, so it takes none of our memory."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(prefix="ppgtorch-")  # noqa: SIM115
        self._lock, self._rows = threading.Lock(), 0
        weakref.finalize(self, self._file.close)

    def append(self, values: Numbers) -> None:
        try:
            self._file.write(np.ascontiguousarray(values, dtype=np.float64).data)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"cannot hold a long recording in {tempfile.gettempdir()} ({error.strerror}). Set "
                "TMPDIR to a folder with 8 bytes free for each value."
            ) from error
        self._rows += len(values)

    def __len__(self) -> int:
        return self._rows

    def __getitem__(self, rows: slice) -> Numbers:
        first, stop, _ = rows.indices(self._rows)
        values = np.empty(max(stop - first, 0))
        with self._lock:
            self._file.seek(8 * first)
            self._file.readinto(values.data)
        return values


def collect(batches: Iterable[Sequence[Numbers]], count: int, whole: bool) -> list[Column]:
    """Join batches of `count` columns, in memory or, once they are long, on disk."""
    held: list[Sequence[Numbers]] = []
    spools: list[Spool] = []
    size = 0
    for batch in batches:
        held.append(batch)
        size += sum(values.nbytes for values in batch)
        if not whole and size > HELD_BYTES:
            spools = spools or [Spool() for _ in range(count)]
            for waiting in held:
                for spool, values in zip(spools, waiting, strict=True):
                    spool.append(values)
            held.clear()
    if spools:
        return list(spools)
    return [np.concatenate([np.zeros(0), *(batch[i] for batch in held)]) for i in range(count)]


def chunks(*columns: Column) -> Iterator[list[Numbers]]:
    for first in range(0, len(columns[0]), CHUNK):
        yield [np.asarray(column[first : first + CHUNK], dtype=np.float64) for column in columns]


def unique_names(names: Iterable[str]) -> list[str]:
    """A blank name becomes its position, and a repeated one is numbered: x, x#2."""
    seen: Counter[str] = Counter()
    unique = []
    for position, given in enumerate(names, 1):
        name = base = given.strip() or str(position)
        while seen[name]:
            seen[base] += 1
            name = f"{base}#{seen[base]}"
        seen[name] += 1
        unique.append(name)
    return unique


def by_length(columns: Mapping[str, Column], **shared: Any) -> list[Table]:
    """A table for each length that occurs, longest first."""
    lengths = sorted({len(values) for values in columns.values()}, reverse=True)
    return [Table({n: v for n, v in columns.items() if len(v) == k}, **shared) for k in lengths]
