"""A cohort's index page, with what needs a look at the top."""

from collections.abc import Collection
from html import escape
from urllib.parse import quote

import pandas as pd

from ppgtorch.evaluation.markdown import cell
from ppgtorch.report.document import Markup, document, table


def render_index(summary: pd.DataFrame, files: Collection[str]) -> str:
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
            cell(row["mean_hr_bpm"], ".1f"),
            cell(row["duration_s"] / 60, ",.1f"),
            row["error"] if isinstance(row["error"], str) else "",
        )
        for row in ordered.to_dict("records")
    ]
    header = ("Recording", "Status", "Usable", "Mean, bpm", "Minutes", "Error")
    lead = "<p class=quiet>Failures first, then the least usable.</p>"
    return document(f"{len(rows)} recordings", lead + table(header, rows))
