"""`summary.csv`: a row an input."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

from ppgtorch.cohort.folder import Folder
from ppgtorch.io.writing import csv_rows

if TYPE_CHECKING:
    import pandas as pd

SUMMARY, INDEX = "summary.csv", "index.html"


@dataclass(frozen=True)
class Row:
    """What became of one input. `status` is "ok", "failed", or "pending" after a stop."""

    recording: str
    input: str
    status: str
    duration_s: float | None = None
    mean_hr_bpm: float | None = None
    usable_share: float | None = None
    error: str | None = None
    fs_hz: float | None = None
    start: str | None = None
    read_as: str | None = None


COLUMNS = [field.name for field in fields(Row)]


def summary_table(rows: Sequence[Row]) -> "pd.DataFrame":
    import pandas as pd

    numbers = dict.fromkeys(("duration_s", "mean_hr_bpm", "usable_share", "fs_hz"), float)
    return pd.DataFrame([vars(row) for row in rows], columns=COLUMNS).astype(numbers)


def write_summary(folder: Folder, rows: Sequence[Row], index: bool) -> None:
    folder.write(SUMMARY, csv_rows([COLUMNS, *([*vars(row).values()] for row in rows)]))
    if index:
        from ppgtorch.report.index import render_index

        page = render_index(summary_table(rows), folder.sizes())
        folder.write(INDEX, page.encode(errors="replace"))


def holds_other_summary(folder: Folder) -> bool:
    """Whether a file of the summary's name is there that `run` did not write."""
    if not folder.size(SUMMARY):
        return False
    start = folder.fs.cat_file(folder.path(SUMMARY), 0, 64)
    return not all(name.encode() in start for name in COLUMNS[:3])
