"""Tables that read well in a terminal and paste into a page."""

from collections.abc import Mapping, Sequence


def markdown_table(rows: Sequence[Mapping[str, str]], names: int = 1) -> str:
    """The first `names` columns align left and the others right. Empty columns are left out."""
    headers = list(dict.fromkeys(header for row in rows for header in row))
    left = headers[:names]
    columns = []
    for header in headers:
        cells = [row.get(header, "") for row in rows]
        if any(cells):
            width = max(2, len(header), *map(len, cells))
            pad, end = (str.ljust, "-") if header in left else (str.rjust, ":")
            columns.append([pad(cell, width) for cell in (header, end.rjust(width, "-"), *cells)])
    return "\n".join(f"| {' | '.join(line)} |" for line in zip(*columns, strict=True))


def cell(value: float | None, style: str = ".2f") -> str:
    """A number in a format, or nothing if there is none."""
    return "" if value is None or value != value else format(value, style)
