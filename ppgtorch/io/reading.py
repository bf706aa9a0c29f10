"""`read`: a file's tables, the choice of their columns, and the note of what was chosen."""

import inspect
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ppgtorch.errors import InputError, unknown
from ppgtorch.io import limits
from ppgtorch.io.filesets import recording_files
from ppgtorch.io.formats import read_tables
from ppgtorch.io.locations import Location, download, file_name, info, is_url, normal
from ppgtorch.io.roles import Names, Pick, find_acc, find_light, find_ppg, is_none
from ppgtorch.io.sensor import Sensor, Timing, open_sensor
from ppgtorch.io.source import FileSource
from ppgtorch.io.table import Options, Table
from ppgtorch.recording import Recording

MIN_ACC_FS = 10.0
_MOST_MISSING = 1000


def read(
    path: Location,
    *,
    fs: float | None = None,
    ppg: Names = None,
    acc: Names = None,
    red: str | int | None = None,
    ir: str | int | None = None,
    time: str | int | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    acc_file: Location | None = None,
) -> Recording:
    """Read a recording. Its `notes` say which columns and what rate were used.

    Args:
        path: a file, an Empatica folder, or an fsspec URL.
        fs: the sampling rate in Hz, where the file doesn't say.
        ppg, acc, red, ir: columns, by name or by position from 1. `acc="none"` leaves it out.
        time: the time column, or "none" to go by `fs` alone.
        time_unit: "s", "ms", "us", "ns" or "min".
        date_order: "dmy" or "mdy", for dates such as 01/02/2024.
        acc_file: a second file that holds the accelerometer, on the same clock.
    """
    source = open_source(**locals(), whole=True)
    return source.piece(0, source.samples)


KEYWORDS = tuple(inspect.signature(read).parameters)[1:]


def open_source(path: Location, *, whole: bool = False, **given: Any) -> FileSource:
    """Open a recording to be read in pieces. Takes the keywords of `read`."""
    location = normal(path)
    name = file_name(location)
    try:
        return _open(location, name, whole, given)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


def _open(location: str, name: str, whole: bool, given: dict[str, Any]) -> FileSource:
    if given.get("date_order") not in (None, "dmy", "mdy"):
        raise unknown("--date-order", given["date_order"], ("dmy", "mdy"))
    options = Options(given.get("date_order"), whole)
    timing = Timing(given.get("fs"), given.get("time"), given.get("time_unit"))
    downloads: list[Any] = []
    main, *beside = _local_files(location, downloads)
    tables = read_tables(main, options)

    lights = {k: pick for k in ("ir", "red") if (pick := find_light(tables, k, given.get(k)))}
    pick = find_ppg(tables, given.get("ppg"), list(lights.values()), timing.column)
    sensor = open_sensor(pick, timing, whole)
    sensors, notes = {"ppg": sensor}, [*_describe(pick, sensor), *pick.table.notes]

    companion = partial(_companion, ppg=sensor, ppg_table=pick.table, timing=timing, whole=whole)
    if len(lights) == 2 or given.get("red") or given.get("ir") or pick.names == _names(lights):
        sensors |= {kind: companion(light) for kind, light in lights.items()}
        notes += [f"{'Red' if k == 'red' else 'Infrared'} {p.names[0]}." for k, p in lights.items()]

    asked = given.get("acc") is not None or given.get("acc_file") is not None
    try:
        where, motion = "", None
        if given.get("acc_file") is not None:
            beside = _local_files(normal(given["acc_file"]), downloads)
        else:
            motion = find_acc(tables, given.get("acc"))
        if motion is None and beside and main.suffix != ".hea" and not is_none(given.get("acc")):
            where, motion = f" of {beside[0].name}", _axes_in(beside[0], given.get("acc"), options)
        if motion is not None:
            axes = sensors["acc"] = _checked_acc(companion(motion), sensor)
            notes.append(
                f"Accelerometer {', '.join(motion.names)}{where} at {axes.clock.fs:.5g} Hz."
            )
    except InputError as error:
        if asked:
            raise
        notes.append(f"The accelerometer is left out: {error}")
    source = FileSource(sensors, tuple(pick.names), name, tuple(notes), downloads)
    if source.samples > min(limits.SAMPLES, max(_MOST_MISSING * pick.table.rows, 1e7)):
        raise InputError(
            f"{pick.table.rows:,} rows span {source.samples / source.fs / 86400:,.1f} days, so a "
            "time stamp must be wrong. Remove its row, or pass --time none with --fs."
        )
    return source


def _companion(pick: Pick, ppg: Sensor, ppg_table: Table, timing: Timing, whole: bool) -> Sensor:
    """A sensor beside the PPG. Where neither tells the time of day, the two start together."""
    if pick.table is ppg_table:
        return open_sensor(pick, replace(timing, fs=None) if ppg.stamped else timing, whole, ppg)
    opened = open_sensor(pick, Timing(unit=timing.unit) if ppg.stamped else Timing(), whole)
    if opened.stamped or ppg.stamped or (opened.start and ppg.start):
        return opened
    return replace(opened, clock=replace(opened.clock, origin_s=ppg.clock.origin_s))


def _local_files(location: str, downloads: list[Any]) -> list[Path]:
    """A recording's files on this machine's disk."""
    try:
        info(location)
        files = recording_files(location)
        if not files:
            raise InputError("a folder, and not an Empatica session. Name a file in it.")
        if not is_url(location):
            return [Path(file) for file in files]
        downloads.append(tempfile.TemporaryDirectory(prefix="ppgtorch-"))
        copies = [Path(downloads[-1].name, file_name(file)) for file in files]
        for file, copy in zip(files, copies, strict=True):
            download(file, copy)
    except FileNotFoundError:
        raise InputError(f"no such file ({location}). Check the path.") from None
    except OSError as error:
        raise InputError(f"cannot be opened ({error}). Check the path and its rights.") from error
    return copies


def _axes_in(path: Path, given: Names, options: Options) -> Pick:
    try:
        tables: Sequence[Table] = read_tables(path, options)
        if pick := find_acc(tables, given):
            return pick
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error
    raise InputError(f"cannot tell which columns of {path.name} are its axes; pass --acc.")


def _checked_acc(axes: Sensor, ppg: Sensor) -> Sensor:
    if axes.clock.fs < MIN_ACC_FS:
        raise InputError(
            f"its rate of {axes.clock.fs:.3g} Hz is under {MIN_ACC_FS:g} Hz, too slow to show steps."
        )
    lag_s = axes.clock.origin_s - ppg.clock.origin_s
    if not -axes.clock.time_s[-1] < lag_s < ppg.clock.time_s[-1]:
        raise InputError(
            f"it starts {lag_s:,.0f} s after the PPG, and the two never overlap. Give both files "
            "one clock."
        )
    return axes


def _describe(pick: Pick, sensor: Sensor) -> Iterator[str]:
    clock = sensor.clock
    yield f"PPG {', '.join(pick.names)} at {clock.fs:.6g} Hz, from {sensor.rate_from}."
    if not clock.even:
        yield "Uneven stamps were put on an even grid."
    if gaps := int(clock.lost.sum()):
        lost_s = np.diff(clock.time_s)[clock.lost[:-1]].sum()
        yield f"The clock has {gaps} gap{'s' * (gaps > 1)}, {lost_s:.1f} s in all."


def _names(lights: dict[str, Pick]) -> list[str]:
    return [light.names[0] for light in lights.values()]
