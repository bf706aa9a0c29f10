"""A table as Arrow rows, for a CSV or Parquet file."""

from datetime import UTC
from typing import Any

import numpy as np
import pyarrow as pa

from ppgtorch.io.writing import column as arrow_column
from ppgtorch.io.writing import inert
from ppgtorch.results.tables import Column, Table, label_texts

_TYPES = {"double": pa.float64(), "float": pa.float32(), "bool": pa.bool_()}


def to_arrow(table: Table, recording: str, format: str) -> pa.RecordBatch:
    """Parquet files have the same columns for every recording, so that they read as one data set."""
    as_text = format == "csv"
    if as_text:
        table = [each for each in table if each.applies]
    names, arrays = [each.name for each in table], [_array(each, as_text) for each in table]
    if not as_text:
        own = arrow_column(np.array([recording], dtype=object), pa.string())[0]
        names, arrays = ["recording", *names], [pa.repeat(own, len(arrays[0])), *arrays]
    return pa.RecordBatch.from_arrays(arrays, names)


def _array(column: Column, as_text: bool) -> pa.Array:
    match column.type:
        case "empty bool":
            return pa.nulls(len(column.values), pa.bool_())
        case "category" if column.values.max(initial=-1) < 0:
            return pa.nulls(len(column.values), pa.string())
        case "category":
            return arrow_column(label_texts(column), pa.string())
        case "text":
            texts = [(inert(text) if as_text else text) or None for text in column.values]
            return arrow_column(np.array(texts, dtype=object), pa.string())
        case "timestamp":
            return _timestamps(column, as_text)
    return arrow_column(column.values, _TYPES[column.type])


def _timestamps(column: Column, as_text: bool) -> pa.Array:
    if (start := column.origin) is None:
        return pa.nulls(len(column.values), pa.timestamp("us"))
    # One Parquet column cannot hold many zones, so a clock with a zone goes in as UTC.
    clock = start.astimezone(UTC) if start.tzinfo and not as_text else start
    origin = np.datetime64(clock.replace(tzinfo=None), "us")
    stamps = origin + column.values.astype("timedelta64[s]")
    if not as_text:
        return arrow_column(stamps, pa.timestamp("us"))
    unit: Any = "us" if start.microsecond else "s"
    zone = start.isoformat(timespec="seconds")[19:]
    return arrow_column((np.datetime_as_string(stamps, unit) + zone).astype(object), pa.string())
