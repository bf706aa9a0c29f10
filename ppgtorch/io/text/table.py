"""A delimited text file as a table."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from ppgtorch.errors import InputError
from ppgtorch.io.storage import Numbers
from ppgtorch.io.table import Options, Table
from ppgtorch.io.text.layout import Layout, find_layout, split
from ppgtorch.io.text.parsing import Parser

_STATED_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|\bfs\b)[\s\"',;:=\[(]*(?:hz)?[\s\"',;:=\])]*"
    r"(\d+(?:[.,]\d+)?)\s*(k?)(?![\d.]|\s*ms)",
    re.IGNORECASE,
)
_MAX_UNREAD = 0.01


def text_table(head: bytes, rest: Iterable[bytes], options: Options) -> Table:
    """From blocks of UTF-8 lines."""
    layout = find_layout(head.decode(errors="replace").split("\n"), options.date_order)
    parser, notes = Parser(layout), list[str]()
    body = chain(head.split(b"\n", layout.first_line)[layout.first_line :], rest)
    columns = options.store.collect(_batches(body, parser, notes), len(layout.places))
    table = Table(dict(zip(layout.places, columns, strict=True)), dict(layout.units), notes=notes)
    table.faults = dict(layout.faults)
    table.zone = next((form.zone for form in layout.times.values() if form.zone), None)
    if stated := _STATED_RATE.search("\n".join(layout.titles)):
        table.fs = float(stated[1].replace(",", ".")) * (1000 if stated[2] else 1)
        table.fs_from = "a title row"
    if table.rows < 2 < parser.remarks:
        raise InputError(
            f"{parser.remarks} rows have words or units in their cells. Put the units in the "
            "header, and numbers alone below it."
        )
    if parser.ragged > _MAX_UNREAD * table.rows:
        raise InputError(
            f"{parser.ragged} rows have more cells than the others. If the decimal mark is also "
            "the separator, save the file again with semicolons."
        )
    for name, place in layout.places.items():
        if place in parser.labels:
            table.labels[name] = parser.labels[place].words
        elif (count := parser.unread[place]) > _MAX_UNREAD * table.rows + 5:
            table.faults[name] = InputError(
                f"{count} cells of the column {name} are not numbers with {layout.decimal!r} as "
                "the decimal mark. Write all in one way, without units, and leave missing ones empty."
            )
        elif count:
            notes.append(f"{count} cells of {name} are not numbers, and count as gaps.")
    if parser.ragged:
        notes.append(f"{parser.ragged} rows have too many cells, and count as gaps.")
    return table


def _batches(blocks: Iterable[bytes], parser: Parser, notes: list[str]) -> Iterator[list[Numbers]]:
    """The rows, without a last line that was cut and the empty rows at the end."""
    last: list[Numbers] = []
    unfinished = b""
    for block in blocks:
        if not block.endswith(b"\n"):
            block, _, unfinished = block.rpartition(b"\n")
        for batch in parser.parse(block) if block and not block.isspace() else ():
            if last and len(batch[0]) < 1000:
                last = [np.concatenate(pair) for pair in zip(last, batch, strict=True)]
                continue
            if last:
                yield last
            last = batch
    if last and unfinished.strip():
        line = unfinished.decode(errors="replace")
        row = parser.by_line([line])
        if len(row[0]) and _is_cut(line, row, last, parser.layout):
            notes.append("The last line was cut short, and is left out.")
        else:
            last = [np.concatenate(pair) for pair in zip(last, row, strict=True)]
    if last and not all(np.isnan(column[-1:]).all() for column in last):
        yield last
    elif last:
        filled = np.flatnonzero(~np.isnan(last).all(axis=0))
        yield [column[: filled.max(initial=-1) + 1] for column in last]


def _is_cut(line: str, row: list[Numbers], before: list[Numbers], layout: Layout) -> bool:
    """Whether a last line without a newline was cut: a cell is missing, or its value is far off."""
    if len(split(line, layout.separator)) < layout.width:
        return True
    places = enumerate(layout.places.values())
    last = max(index for index, place in places if place not in layout.markers)
    recent, value = before[last][-200:], row[last][0]
    recent = recent[np.isfinite(recent)]
    if not len(recent):
        return False
    return not recent.min() - np.ptp(recent) <= value <= recent.max() + np.ptp(recent)
