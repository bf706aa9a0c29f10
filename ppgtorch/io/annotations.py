"""The small tables that go with a recording: labels, activities and artifact marks."""

import io
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ppgtorch.errors import InputError
from ppgtorch.io.locations import Location, file_name, normal, read_bytes
from ppgtorch.io.text import cells
from ppgtorch.io.text.decoding import decoded
from ppgtorch.io.urls import redacted


@dataclass(frozen=True)
class Annotations:
    """A table whose errors name its file. Its columns' names are in lower case."""

    name: str
    table: pd.DataFrame
    separator: str = ","

    def __contains__(self, column: str) -> bool:
        return column in self.table

    def numbers(self, column: str) -> NDArray[np.float64]:
        """NaN where a cell is empty."""
        if pd.api.types.is_numeric_dtype(self.table[column]):
            return self.table[column].to_numpy(np.float64, na_value=np.nan)
        texts = [cells.clean(str(cell)) for cell in self.table[column].fillna("")]
        # Seconds with three decimals must not be read as thousands, so only a comma decides.
        decimal = "," if self.separator != "," and any("," in text for text in texts) else "."
        values = [cells.number(text, decimal) for text in texts]
        if None in values:
            raise InputError(
                f"{self.name}: {column} must hold numbers, not {texts[values.index(None)]!r}. "
                "Leave an unknown value empty."
            )
        return np.array(values, dtype=np.float64)

    def spans_s(self) -> NDArray[np.float64]:
        """`start_s` and `end_s` of each row: (rows, 2)."""
        if "start_s" not in self or "end_s" not in self:
            raise self.lacks("start_s and end_s")
        spans = np.stack([self.numbers("start_s"), self.numbers("end_s")], axis=1)
        if not (valid := np.isfinite(spans).all(axis=1) & (spans[:, 0] <= spans[:, 1])).all():
            raise InputError(
                f"{self.name}: row {np.argmin(valid) + 1} is not a stretch of time. Give every row "
                "a start_s, and an end_s after it."
            )
        return spans

    def sample_spans(self, fs: float) -> NDArray[np.int64]:
        """Each row's first sample, and the sample past its last."""
        return np.round(self.spans_s() * fs).astype(np.int64)

    def lacks(self, wanted: str) -> InputError:
        found = ", ".join(self.table)
        return InputError(f"{self.name}: needs the columns {wanted} (found: {found}).")


def read_annotations(location: Location, as_text: bool = False) -> Annotations:
    """From Parquet, or from text with a header and commas, semicolons or tabs.

    With `as_text` a cell of a text file stays as it is written, so that the name 007 is not 7.
    """
    spelling: dict[str, Any] = {"dtype": str, "keep_default_na": False, "na_values": [""]}
    path, location = normal(location), redacted(str(location))
    separator = ","
    try:
        content = read_bytes(path)
        if file_name(path).lower().endswith(".parquet"):
            table = pd.read_parquet(io.BytesIO(content))
        else:
            text = decoded(content).lstrip()
            separator = max(",;\t", key=text.partition("\n")[0].count)
            lines = io.StringIO(text, newline=None)
            with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
                table = pd.read_csv(
                    lines,
                    sep=separator,
                    skipinitialspace=True,
                    index_col=False,
                    **(spelling if as_text else {}),
                )
    except OSError as error:
        raise InputError(
            f"{location}: {error.strerror or str(error) or 'no such file'}. Check the path."
        ) from error
    except (pd.errors.ParserWarning, pd.errors.ParserError) as error:
        raise InputError(
            f"{location}: a row has more cells than the first. Put the header on the first "
            "line, and with a decimal comma save the file with semicolons."
        ) from error
    except ValueError as error:
        raise InputError(f"{location}: not a table. Save it as CSV, with a header row.") from error
    table = table.dropna(how="all").rename(columns=lambda name: cells.clean(str(name)).lower())
    return Annotations(str(location), table.loc[:, ~table.columns.duplicated()], separator)
