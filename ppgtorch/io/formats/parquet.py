"""Parquet, of one file or of a folder's parts, read a batch at a time."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow.parquet import FileMetaData, ParquetFile

from ppgtorch.errors import InputError
from ppgtorch.io import limits
from ppgtorch.io.columns import clock_names
from ppgtorch.io.packets import Lists, with_lists
from ppgtorch.io.storage import CHUNK, Numbers
from ppgtorch.io.table import DATE, TIME_OF_DAY, Labels, Options, Table
from ppgtorch.io.text.dates import Dates, kind_of
from ppgtorch.io.text.parsing import label_codes, numbers
from ppgtorch.io.vocabulary import is_marker_name

_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}


def read(path: Path, options: Options) -> list[Table]:
    footers = _footers([path, *(part for part in options.parts if part.suffix == path.suffix)])
    if not footers:
        return []
    paths, columns = list(footers), _Columns(footers, options)
    if len(paths) > 1 and (clocks := clock_names(columns.table)):
        paths.sort(key=lambda part: columns.first_value(part, clocks[0]))
    table, names = columns.table, list(columns.table.columns)
    batches = (batch for part in paths for batch in columns.batches(part))
    table.columns = dict(zip(names, options.store.collect(batches, len(names)), strict=True))
    table.labels = {name: labels.words for name, labels in columns.labels.items()}
    table.notes += [f"{len(paths)} Parquet files are joined."] * (len(paths) > 1)
    lists = {
        name: Lists(*(np.concatenate(each) for each in zip(*parts, strict=True)))
        for name, parts in columns.lists.items()
    }
    return with_lists(table, lists, options)


@contextmanager
def _opened(
    path: Path, footer: FileMetaData | None = None, texts: Sequence[str] = ()
) -> Iterator[ParquetFile]:
    """Texts are read as dictionaries, so that one long word in many rows is held once."""
    # Arrow takes only names that are UTF-8 as text, but any as bytes.
    with pa.OSFile(bytes(path)) as file:
        yield ParquetFile(
            file,
            metadata=footer,
            pre_buffer=False,
            buffer_size=1 << 20,
            read_dictionary=list(texts),
        )


def _footers(paths: Sequence[Path]) -> dict[Path, FileMetaData]:
    """Those of the files that have rows. They say what the files unpack to, and must list one schema."""
    filled, names, values, unpacked = {}, set(), 0, 0
    for path in paths:
        with _opened(path) as file:
            footer = file.metadata
        limits.check_columns(footer.num_columns)
        for group in map(footer.row_group, range(footer.num_row_groups)):
            for chunk in map(group.column, range(group.num_columns)):
                values += max(chunk.num_values, group.num_rows)
                is_text = chunk.physical_type == "BYTE_ARRAY"
                unpacked += chunk.total_uncompressed_size if is_text else 0
        if footer.num_rows:
            filled[path] = footer
            names.add(frozenset(footer.schema.names))
    size = sum(path.stat().st_size for path in paths)
    limits.check_values(size, values + unpacked // 8)
    if len(names) > 1:
        raise InputError("its Parquet files differ in their columns. Pass them one by one.")
    return filled


class _Columns:
    """How each column becomes numbers. Lists are gathered in `lists` as the batches go by."""

    def __init__(self, footers: Mapping[Path, FileMetaData], options: Options) -> None:
        self.table, self._footers = Table({}), footers
        self.labels: dict[str, Labels] = {}
        self.lists: dict[str, list[tuple[Numbers, np.ndarray]]] = defaultdict(list)
        self._dates: dict[str, Dates] = {}
        self._texts: list[str] = []
        self._listed: list[str] = []
        path = next(iter(footers))
        with _opened(path, footers[path]) as file:
            schema = file.schema_arrow
        for field in schema:
            if self._takes(path, field.name, field.type, options):
                self.table.columns[field.name] = np.zeros(0)
        # Positions count the columns of numbers, so those of words go last.
        self.table.columns |= dict.fromkeys(self.labels, np.zeros(0))

    def _takes(self, path: Path, name: str, kind: pa.DataType, options: Options) -> bool:
        table = self.table
        kind = kind.value_type if pa.types.is_dictionary(kind) else kind
        if pa.types.is_timestamp(kind):
            table.units[name], table.zone = DATE, UTC if kind.tz else None
        elif pa.types.is_duration(kind) or pa.types.is_time(kind):
            table.units[name] = TIME_OF_DAY
        elif pa.types.is_string(kind) or pa.types.is_large_string(kind):
            self._texts.append(name)
            first = next(self._batches(path, [name], 64))[name]
            cells = [cell or "" for cell in first.dictionary.slice(0, 64).to_pylist()]
            if not (cells and kind_of(cells[0][:64])):
                self.labels |= {name: Labels()} if is_marker_name(name) else {}
                return False
            form = self._dates[name] = Dates.of(name, cells, options.date_order)
            table.units[name], table.zone = form.unit, form.zone
        elif pa.types.is_boolean(kind):
            self.labels |= {name: Labels()} if is_marker_name(name) else {}
            return False
        elif hasattr(kind, "value_type") and _is_number(kind.value_type):
            self._listed.append(name)
            return False
        else:
            return _is_number(kind)
        return True

    def first_value(self, path: Path, name: str) -> float:
        return float(self._numbers(name, next(self._batches(path, [name], 1))[name])[0])

    def batches(self, path: Path) -> Iterator[list[Numbers]]:
        names = list(self.table.columns)
        for batch in self._batches(path, names + self._listed, CHUNK):
            for name in self._listed:
                counts = np.nan_to_num(numbers(batch[name].value_lengths()))
                self.lists[name].append((numbers(batch[name].flatten()), counts.astype(np.int64)))
            yield [self._numbers(name, batch[name]) for name in names]

    def _batches(self, path: Path, names: list[str], size: int) -> Iterator[pa.RecordBatch]:
        with _opened(path, self._footers[path], self._texts) as file:
            yield from file.iter_batches(size, columns=names, use_threads=False)

    def _numbers(self, name: str, column: pa.Array) -> Numbers:
        if name in self.labels:
            return label_codes(column, self.labels[name])
        if name in self._dates:
            return self._dates[name].seconds([(cell or "")[:64] for cell in column.to_pylist()])
        values = numbers(column)
        return values / _PER_SECOND[column.type.unit] if name in self.table.units else values


def _is_number(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
