"""A table as a pandas frame."""

from typing import Any

import numpy as np
import pandas as pd

from ppgtorch.results.tables import Column, Table, label_texts


def to_frame(table: Table) -> pd.DataFrame:
    """Floats become doubles. A recording without a clock has no timestamp."""
    columns = [each for each in table if each.applies]
    names, series = [column.name for column in columns], map(_series, columns)
    if len(set(names)) == len(names):
        return pd.DataFrame(dict(zip(names, series, strict=True)))
    # Two channels may have one name.
    return pd.DataFrame(dict(enumerate(series))).set_axis(names, axis=1)


def _series(column: Column) -> Any:
    match column.type:
        case "float":
            return column.values.astype(np.float64)
        case "empty bool":
            return pd.arrays.BooleanArray(column.values, np.ones(len(column.values), bool))
        case "category" if column.name == "note":  # Notes are sentences, not classes.
            return label_texts(column)
        case "category":
            return pd.Categorical.from_codes(column.values, pd.Index(column.labels))
        case "timestamp":
            return pd.Timestamp(column.origin) + pd.to_timedelta(column.values, unit="s")
    return column.values
