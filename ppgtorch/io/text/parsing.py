"""Turning lines into numbers: by Arrow where they are regular, and one by one where they are not."""

import math
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ppgtorch.io.storage import Numbers
from ppgtorch.io.table import DATE, Labels
from ppgtorch.io.text import cells
from ppgtorch.io.text.dates import kind_of
from ppgtorch.io.text.layout import Layout, split

_SLOW_BYTES = 1 << 15
_SHARED_BYTES = 1 << 21
"""A smaller block is not worth sharing among threads."""


class Parser:
    """`unread` counts, for each position, the cells that held words in place of a number."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.places = layout, list(layout.places.values())
        self.unread = dict.fromkeys(self.places, 0)
        self.ragged = self.remarks = 0
        self.labels = {place: Labels() for place in layout.markers}
        self._types = {str(place): self._type(place) for place in self.places}
        self._by_arrow = layout.separator != " "

    def parse(self, block: bytes) -> Iterator[list[Numbers]]:
        """Batches of columns. A block that Arrow refuses is halved, so that one odd line costs little."""
        try:
            if self._by_arrow:
                yield from self._regular(block)
                return
        except pa.ArrowInvalid:
            middle = block.find(b"\n", len(block) // 2) + 1
            if len(block) > _SLOW_BYTES and 0 < middle < len(block):
                yield from self.parse(block[:middle])
                yield from self.parse(block[middle:])
                return
        yield self.by_line(block.decode(errors="replace").split("\n"))

    def by_line(self, lines: list[str]) -> list[Numbers]:
        layout, rows = self.layout, []
        spelt: dict[int, list[str]] = {place: [] for place in (*layout.times, *layout.markers)}
        several, used = len(self.places) - len(layout.markers) > 1, max(self.places) + 1
        for line in lines:
            if not line.strip(" \t\r\0\x1a") or line.startswith("#"):
                continue
            row = split(line, layout.separator)
            own = [row[place] if place < len(row) else "" for place in self.places]
            values = [
                math.nan if place in spelt else cells.number(cell, layout.decimal)
                for place, cell in zip(self.places, own, strict=True)
            ]
            timed = any(kind_of(row[place]) for place in layout.times if place < len(row))
            counted = timed + sum(value == value for value in values if value is not None)
            # A repeated header, a remark or a total is not a sample.
            if several and None in values and counted <= (values[0] is None):
                self.remarks += 1
                continue
            # Words after the last column are a remark, but a number there shifts the others.
            extra = row[max(layout.width, used) :]
            if any(cell and cells.number(cell, layout.decimal) is not None for cell in extra):
                self.ragged += 1
                values = [math.nan] * len(values)
            else:
                for place, value in zip(self.places, values, strict=True):
                    self.unread[place] += value is None
            rows.append(values)
            for place, texts in spelt.items():
                texts.append(row[place] if place < len(row) else "")
        columns = np.array(rows, dtype=np.float64).reshape(-1, len(self.places)).T
        return [
            self._converted(place, spelt[place]) if place in spelt else column
            for place, column in zip(self.places, columns, strict=True)
        ]

    def _converted(self, place: int, texts: list[str]) -> Numbers:
        if place in self.labels:
            return self.labels[place].codes("" if text in cells.MISSING else text for text in texts)
        return self.layout.times[place].seconds(texts)

    def _type(self, place: int) -> pa.DataType:
        return pa.string() if place in self.layout.times or place in self.labels else pa.float64()

    def _regular(self, block: bytes) -> Iterator[list[Numbers]]:
        layout = self.layout
        table = pyarrow.csv.read_csv(
            pa.BufferReader(block),
            pyarrow.csv.ReadOptions(
                column_names=[str(place) for place in range(layout.width)],
                use_threads=len(block) > _SHARED_BYTES,
            ),
            pyarrow.csv.ParseOptions(delimiter=layout.separator),
            pyarrow.csv.ConvertOptions(
                column_types=self._types,
                include_columns=list(self._types),
                include_missing_columns=True,
                null_values=sorted(cells.MISSING),
                decimal_point=layout.decimal,
            ),
        )
        for batch in table.to_batches():
            yield [self._column(*pair) for pair in zip(self.places, batch.columns, strict=True)]

    def _column(self, place: int, column: pa.Array) -> Numbers:
        if place in self.labels:
            return label_codes(column, self.labels[place])
        if place not in self.layout.times:
            return numbers(column)
        form = self.layout.times[place]
        if form.unit == DATE:
            try:
                return numbers(column.cast(pa.timestamp("ns", "UTC" if form.zone else None))) / 1e9
            except pa.ArrowInvalid:
                pass
        return form.seconds([cells.clean(cell) for cell in column.to_pylist()])


def label_codes(column: pa.Array, labels: Labels) -> Numbers:
    """An Arrow column of words as their codes. Each distinct word is looked at once."""
    if not pa.types.is_dictionary(column.type):
        column = column.dictionary_encode()
    words = (cells.clean(str(word or "")) for word in column.dictionary.to_pylist())
    codes = labels.codes([*("" if word in cells.MISSING else word for word in words), ""])
    return codes[np.nan_to_num(numbers(column.indices), nan=-1).astype(np.int64)]


def numbers(column: pa.Array) -> Numbers:
    """An Arrow column with NaN for null, from its buffers, as `to_numpy` would import pandas."""
    if pa.types.is_temporal(column.type):
        column = column.view(pa.int64() if column.type.bit_width == 64 else pa.int32())
    if column.type != pa.float64():
        column = column.cast(pa.float64(), safe=False)
    if column.null_count == len(column):
        return np.full(len(column), np.nan)
    rows = slice(column.offset, column.offset + len(column))
    present, data = column.buffers()
    values = np.frombuffer(data, np.float64, rows.stop)[rows]
    if not column.null_count:
        return values
    known = np.unpackbits(np.frombuffer(present, np.uint8), bitorder="little")
    return np.where(known[rows], values, np.nan)
