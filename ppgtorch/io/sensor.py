"""One sensor's columns with their clock, which can be read at any times."""

import math
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from ppgtorch.errors import InputError
from ppgtorch.io.clock import Clock, fit_clock
from ppgtorch.io.roles import Names, Pick, clock_names, is_none, named
from ppgtorch.io.table import DATE, TIME_OF_DAY, Column, Numbers, Table, chunks, collect
from ppgtorch.io.time_columns import SECONDS, start_of, time_unit


@dataclass(frozen=True)
class Timing:
    """What the user said of time."""

    fs: float | None = None
    column: Names = None
    unit: str | None = None


@dataclass(frozen=True)
class Sensor:
    """`rate_from` says in words what told the rate, and `stamps` are the times, if they did."""

    columns: list[Column]
    clock: Clock
    start: datetime | None
    rate_from: str
    stamps: Column | None = None

    @property
    def stamped(self) -> bool:
        return self.stamps is not None

    def rows(self, first: int, stop: int) -> Numbers:
        if len(self.columns) == 1:
            return np.asarray(self.columns[0][first:stop], dtype=np.float64)[None]
        return np.stack([column[first:stop] for column in self.columns], dtype=np.float64)

    def at(self, time_s: Numbers, fs: float) -> Numbers:
        """Values at times that are 1 / `fs` apart, counted from the first row: (columns, time)."""
        position = self.clock.rows_at(time_s)
        if not np.isfinite(position).any():
            return np.full((len(self.columns), len(time_s)), np.nan)
        # A much faster sensor is averaged first, or its vibrations would alias.
        width = max(int(self.clock.fs / fs), 1)
        first = max(math.floor(np.nanmin(position)) - width, 0)
        values = self.rows(first, math.ceil(np.nanmax(position)) + width + 1)
        rows = np.arange(values.shape[1]) + float(first)
        if 1 < width < len(rows):
            box = np.ones(width) / width
            rows = np.convolve(rows, box, "valid")
            values = np.stack([np.convolve(row, box, "valid") for row in values])
        return np.stack([np.interp(position, rows, row) for row in values])


def open_sensor(pick: Pick, timing: Timing, whole: bool, beside: Sensor | None = None) -> Sensor:
    """`beside` lends its clock if the two have the very same stamps."""
    table = pick.table
    if faults := [table.faults[name] for name in pick.names if name in table.faults]:
        raise faults[0]
    columns = [table.columns[name] for name in pick.names]
    if table.rows < 2:
        raise InputError("fewer than two rows of numbers. Check that the export is complete.")
    name = _clock_column(table, timing)
    if name is None:
        return _at_a_stated_rate(table, columns, timing)
    unit = time_unit(table, name, timing.unit, timing.fs)
    stamps, *columns = _own_rows(table, name, pick.names, whole)
    if len(stamps) < 2:
        raise InputError(f"fewer than two rows have both {name} and {pick.names[0]}. Check --ppg.")
    shared = beside.clock if beside and beside.stamps is stamps else None
    clock = shared or fit_clock(stamps, SECONDS[unit], name)
    if timing.fs is not None and abs(timing.fs / clock.fs - 1) > 0.03:
        raise InputError(
            f"--fs is {timing.fs:g} Hz, and the time column {name} gives {clock.fs:.5g} Hz. Drop "
            "--fs, or add --time none to overrule the column."
        )
    dated = table.units.get(name) in (DATE, TIME_OF_DAY)
    origin = f"the column {name}" + f", in {unit}" * (not dated)
    return Sensor(columns, clock, start_of(table, name, clock.origin_s), origin, stamps)


def _at_a_stated_rate(table: Table, columns: list[Column], timing: Timing) -> Sensor:
    fs = timing.fs or table.fs
    if fs is None:
        why = "is read without a time column" if timing.column else "has no time column"
        found = ", ".join(list(table.columns)[:24])
        raise InputError(f"no sampling rate. The file {why} (found: {found}); pass --fs.")
    if not 0 < fs < math.inf:
        raise InputError(f"a sampling rate of {fs} Hz is not possible. Pass the right one as --fs.")
    origin = "--fs" if timing.fs else table.fs_from
    if timing.fs and table.fs and timing.fs != table.fs:
        origin += f", though {table.fs_from} says {table.fs:g} Hz"
    origin_s = table.start.timestamp() if table.start else 0.0
    return Sensor(columns, Clock.steady(fs, table.rows, origin_s), table.start, origin)


def _clock_column(table: Table, timing: Timing) -> str | None:
    """Of several clocks the steadiest, which is the sensor's own."""
    if is_none(timing.column):
        return None
    pick = named([table], timing.column, "--time")
    names = pick.names[:1] if pick else clock_names(table)
    sound = [n for n in names if n not in table.faults and np.isfinite(table.head(n)).sum() > 1]
    if not sound:
        if faults := [table.faults[name] for name in names if name in table.faults]:
            raise faults[0]
        return None

    def unsteadiness(name: str) -> float:
        steps = np.diff(table.head(name))
        steps = steps[np.isfinite(steps)]
        if not (len(steps) and steps.mean()):
            return math.inf
        return round(float(np.abs(steps / steps.mean() - 1).mean()), 4)

    name = min(sound, key=unsteadiness) if len(sound) > 1 else sound[0]
    if timing.column is None and timing.unit is None and (timing.fs or table.fs):
        steps = np.diff(table.head(name))
        if np.all(steps == 1) or not steps.any():  # a sample counter, or one date throughout
            return None
    return name


def _own_rows(table: Table, clock: str, names: list[str], whole: bool) -> list[Column]:
    """The stamps and the columns, less rows without a stamp and rows that are other sensors'."""
    columns = [table.columns[name] for name in (clock, *names)]
    empty = np.logical_and.reduce([np.isnan(table.head(name)) for name in names])
    others = (table.head(name) for name in table.columns if name not in (clock, *names))
    takes_turns = np.mean(empty[1:] != empty[:-1]) > 0.2 * np.mean(~empty) or any(
        np.isfinite(other[empty]).any() and not np.isfinite(other[~empty]).any() for other in others
    )
    wraps = table.units.get(clock) == TIME_OF_DAY
    stamped_throughout = all(np.isfinite(each.sum()) for (each,) in chunks(columns[0]))
    if stamped_throughout and not (takes_turns or wraps):
        return columns
    latest = np.zeros(0)

    def kept(batch: list[Numbers]) -> list[Numbers]:
        nonlocal latest
        own = np.isfinite(batch[0]) & (np.isfinite(batch[1:]).any(axis=0) | (not takes_turns))
        stamps, *values = (each[own] for each in batch)
        if wraps:
            stamps = np.unwrap(np.r_[latest, stamps], period=86400)[len(latest) :]
            latest = np.r_[latest, stamps][-1:]
        return [stamps, *values]

    return collect(map(kept, chunks(*columns)), len(columns), whole)
