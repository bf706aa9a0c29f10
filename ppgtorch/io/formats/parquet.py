"""Parquet, read a batch at a time."""

from datetime import UTC
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet

from ppgtorch.io import limits
from ppgtorch.io.table import CHUNK, DATE, TIME_OF_DAY, Numbers, Options, Table, collect
from ppgtorch.io.text.dates import Dates, kind_of
from ppgtorch.io.text.parsing import numbers

_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}


def read(path: Path, options: Options) -> list[Table]:
    with pyarrow.parquet.ParquetFile(path, pre_buffer=False, buffer_size=1 << 20) as file:
        limits.check_columns(len(file.schema_arrow))
        table, names, spelt = Table({}), [], {}
        for field in file.schema_arrow if file.metadata.num_rows else ():
            kind = field.type
            if pa.types.is_timestamp(kind):
                table.units[field.name], table.zone = DATE, UTC if kind.tz else None
            elif pa.types.is_duration(kind) or pa.types.is_time(kind):
                table.units[field.name] = TIME_OF_DAY
            elif pa.types.is_string(kind) or pa.types.is_large_string(kind):
                first = next(file.iter_batches(64, columns=[field.name]))[field.name]
                cells = [cell or "" for cell in first.to_pylist()]
                if not kind_of(cells[0]):
                    continue
                form = spelt[field.name] = Dates.of(field.name, cells, options.date_order)
                table.units[field.name], table.zone = form.unit, form.zone
            elif not (pa.types.is_integer(kind) or pa.types.is_floating(kind)):
                continue
            names.append(field.name)

        def convert(name: str, column: pa.Array) -> Numbers:
            if name in spelt:
                return spelt[name].seconds([cell or "" for cell in column.to_pylist()])
            values = numbers(column)
            return values / _PER_SECOND[column.type.unit] if name in table.units else values

        batches = file.iter_batches(CHUNK, columns=names, use_threads=False)
        converted = ([convert(name, batch[name]) for name in names] for batch in batches)
        table.columns = dict(zip(names, collect(converted, len(names), options.whole), strict=True))
    return [table]
