"""Tables that read well in a terminal and paste into a page."""

from collections.abc import Mapping, Sequence

from ppgtorch.text import printable


def markdown_table(rows: Sequence[Mapping[str, str]], names: int = 1) -> str:
    """The first `names` columns align left and the others right. Empty columns are left out."""
    headers = list(dict.fromkeys(header for row in rows for header in row))
    left = headers[:names]
    columns = []
    for header in headers:
        title, *cells = map(_escaped, (header, *(row.get(header, "") for row in rows)))
        if any(cells):
            width = max(2, len(title), *map(len, cells))
            pad, end = (str.ljust, "-") if header in left else (str.rjust, ":")
            columns.append([pad(cell, width) for cell in (title, end.rjust(width, "-"), *cells)])
    return "\n".join(f"| {' | '.join(line)} |" for line in zip(*columns, strict=True))


def _escaped(text: str) -> str:
    """A name from a file may hold what ends a cell or a row."""
    return printable(text).replace("|", "\\|").replace("\n", " ").replace("\t", " ")


def cell(value: float | None, style: str = ".2f") -> str:
    """A number in a format, or nothing if there is none."""
    return "" if value is None or value != value else format(value, style)
