"""A cohort's index page, with what needs a look at the top."""

from collections.abc import Collection, Mapping
from html import escape
from typing import Any
from urllib.parse import quote

import pandas as pd

from ppgtorch.evaluation.markdown import cell
from ppgtorch.report.document import Markup, document, table

LEAD = "Failures first, then the least usable."
_NOT_RUN_SHOWN = 200


def render_index(
    summary: pd.DataFrame, files: Collection[str], not_run: Mapping[str, str] | None = None
) -> str:
    """From the rows of summary.csv, with a link to each page that is among `files`."""

    def name(recording: str) -> str:
        if (page := f"{recording}.html") not in files:
            return recording
        return Markup(f'<a href="./{quote(page, errors="replace")}">{escape(recording)}</a>')

    ordered = summary.assign(ok=summary.status == "ok").sort_values(["ok", "usable_share"])
    rows = [
        (
            name(row["recording"]),
            row["status"],
            cell(row["usable_share"], ".0%"),
            _mean(row),
            cell(row["duration_s"] / 60, ",.1f"),
            row["error"] if isinstance(row["error"], str) else "",
        )
        for row in ordered.to_dict("records")
    ]
    header = ("Recording", "Status", "Usable", "Usable mean, bpm", "Minutes", "Error")
    body = f"<p class=quiet>{LEAD}</p>{table(header, rows)}{_not_run(not_run or {})}"
    return document(f"{len(rows)} recordings", body)


def _mean(row: Mapping[Any, Any]) -> str:
    """A method that marks no window as usable or not has only the mean of all."""
    if pd.isna(row["usable_share"]) and pd.notna(row["mean_hr_bpm"]):
        return f"{row['mean_hr_bpm']:.1f} (all windows)"
    return cell(row["usable_mean_hr_bpm"], ".1f")


def _not_run(reasons: Mapping[str, str]) -> str:
    rows = list(reasons.items())[:_NOT_RUN_SHOWN]
    hidden = len(reasons) - len(rows)
    more = f"<p>And {hidden} more, in not_run.csv.</p>" if hidden else ""
    return f"<h2>Not run</h2>{table(('File', 'Reason'), rows)}{more}" if rows else ""
