"""numpy's .npy and .npz, and named arrays in general."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ppgtorch.errors import InputError
from ppgtorch.io import limits
from ppgtorch.io.table import DATE, Column, Numbers, Options, Table, by_length

_RATE = re.compile(
    r"(?:(.+)[_.])?(?:fs|sr|sfreq|srate|sampl\w*?_?(?:rate|freq\w*))(?:_(?!hz)(.+))?(?:_hz)?", re.I
)


@dataclass(frozen=True)
class _Mapped:
    """A column of an .npy file, mapped only while it is read."""

    path: Path
    index: int
    rows: int

    def __len__(self) -> int:
        return self.rows

    def __getitem__(self, rows: slice) -> Numbers:
        return np.array(_rows(np.load(self.path, mmap_mode="r"))[self.index, rows], dtype=float)


def read(path: Path, options: Options) -> list[Table]:
    try:
        if path.suffix.lower() == ".npz":
            limits.check_zip(path)
            with np.load(path) as arrays:
                return tables_of(dict(arrays))
        array = np.load(path, mmap_mode="r")
    except ValueError as error:
        if not re.search("pickle|objects", str(error)):
            raise
        raise InputError(
            "holds Python objects or is no numpy file, and is not unpickled. Save plain arrays."
        ) from error
    if array.dtype.names:
        return tables_of({name: array[name] for name in array.dtype.names})
    if array.dtype.kind not in "iuf" or np.squeeze(array).ndim not in (1, 2):
        raise InputError(f"holds {array.dtype} of shape {array.shape}. Save (time, channels).")
    count, rows = _rows(array).shape
    limits.check_columns(count)
    return [Table({str(index + 1): _Mapped(path, index, rows) for index in range(count)})]


def tables_of(variables: Mapping[str, Any]) -> list[Table]:
    """Vectors as columns, a matrix as numbered columns, and a scalar such as `fs` as their rate."""
    columns: dict[str, Column] = {}
    rates, dates = {}, {}
    for name, value in _flattened(variables):
        array = np.squeeze(value)
        if array.dtype.kind == "M" and array.ndim == 1:
            columns[name], dates[name] = (
                (array - np.datetime64(0, "s")) / np.timedelta64(1, "s"),
                DATE,
            )
        elif array.dtype.kind not in "iuf" or not array.size or array.ndim > 2:
            continue
        elif array.ndim == 0:
            if match := _RATE.fullmatch(name.rpartition(".")[2]):
                rates[(match[1] or match[2] or "").lower()] = float(array), name
        elif array.ndim == 1:
            columns[name] = array.astype(np.float64)
        else:
            limits.check_columns(min(array.shape))
            columns |= {f"{name}{n}": row.astype(float) for n, row in enumerate(_rows(array), 1)}
    tables = by_length(columns)
    for table in tables:
        table.units = {name: unit for name, unit in dates.items() if name in table.columns}
        own = [key for key in rates if key and any(key in name.lower() for name in table.columns)]
        # A lone rate is not that of every length in the file.
        pulse = table is tables[0] or any("ppg" in name.lower() for name in table.columns)
        if stated := rates.get(own[0] if own else "" if pulse else "none"):
            table.fs, table.fs_from = stated[0], f"the variable {stated[1]}"
    return tables


def _flattened(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray | np.generic | int | float) and name[:2] != "__":
            yield prefix + name, value


def _rows(array: Any) -> Any:
    """Time is the longer axis."""
    array = np.atleast_2d(np.squeeze(array))
    return array.T if array.shape[0] > array.shape[1] else array
