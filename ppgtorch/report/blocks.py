"""What the pages of an evaluation and of a training run are built from."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from io import BytesIO

from matplotlib.figure import Figure

from ppgtorch.report.colours import BLUE, GREEN, GREY, ORANGE
from ppgtorch.report.document import table

_COLOURS = (BLUE, ORANGE, GREEN, "#a142f4", "#d01884", "#12a4af", "#b08800", GREY)


def colour(number: int) -> str:
    return _COLOURS[number % len(_COLOURS)]


def image(figure: Figure, description: str) -> str:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(content := BytesIO(), format="png", dpi=100)
    encoded = base64.b64encode(content.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{encoded}">'


def paragraph(text: str, style: str = "prose") -> str:
    return f'<p class="{style}">{escape(text)}</p>'


def row_table(rows: Sequence[Mapping[str, str]], names: int) -> str:
    """A table of rows that map headings to cells. All but the first `names` columns are numbers."""
    header = list(dict.fromkeys(heading for row in rows for heading in row))
    cells = ([row.get(heading, "") for heading in header] for row in rows)
    return table(header, cells, range(names, len(header)))


def literal(text: str) -> str:
    """A name that matplotlib will neither read as mathematics nor hide from a legend."""
    return text.replace("$", r"\$").lstrip("_")
