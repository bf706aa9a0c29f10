"""Text files: a device's own layout where it has one, and a plain table otherwise."""

from collections.abc import Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path

from ppgtorch.io.formats import (
    acqknowledge,
    bids,
    emotibit,
    empatica,
    json_text,
    labchart,
    opensignals,
)
from ppgtorch.io.table import Options, Table
from ppgtorch.io.text import key_values, list_cells, wide_rows
from ppgtorch.io.text.decoding import blocks, pieces
from ppgtorch.io.text.table import text_table


def read(path: Path, options: Options) -> list[Table]:
    with closing(pieces(path, 1)) as start:
        head = next(start, b"")
    if json_text.matches(head):
        return json_text.read(path, options)
    if wide_rows.matches(head):
        return wide_rows.read(path, options)
    with closing(blocks(path, 1 << (25 if options.store.whole else 22))) as lines:
        return from_blocks(lines, path.name, options)


def from_blocks(lines: Iterator[bytes], name: str, options: Options) -> list[Table]:
    head = next(lines, b"")
    if bids.matches(options):
        return [bids.read(head, lines, options)]
    if emotibit.matches(head):
        return emotibit.read(chain([head], lines))
    if emotibit.is_parsed(head):
        return emotibit.read_parsed(head, lines, options)
    if empatica.matches(head):
        return [empatica.read(head, lines, name, options)]
    for layout in (opensignals, labchart, acqknowledge, key_values):
        if layout.matches(head):
            return [layout.read(head, lines, options)]
    if lists := list_cells.pattern(head):
        return list_cells.read(head, lines, lists, options)
    return [text_table(head, lines, options)]
