"""Which columns are the PPG, the accelerometer, red, infrared and the clock."""

import re
from collections.abc import Iterable, Iterator, Sequence, Set
from dataclasses import dataclass
from os.path import commonprefix

import numpy as np

from ppgtorch.errors import InputError, unknown
from ppgtorch.io import limits
from ppgtorch.io.storage import Numbers
from ppgtorch.io.table import SPELT_TIMES, Table
from ppgtorch.io.vocabulary import (
    DERIVED,
    ECG_LEAD,
    ELECTRODE,
    GENERIC,
    INFRARED,
    LEAD,
    MOTION_UNITS,
    NO_WAVE,
    OTHER_SENSORS,
    PULSE,
    is_clock_name,
    is_marker_name,
    is_other_unit,
    words,
)

Names = str | int | Sequence[str | int] | None


@dataclass(frozen=True)
class Pick:
    """Columns of one table."""

    table: Table
    names: list[str]


def find_ppg(tables: Sequence[Table], given: Names, lights: Sequence[Pick], time: Names) -> Pick:
    """What the user or the format names; else by name; else the only column that could be."""
    pick = named(tables, given, "`ppg=`") or _known(tables, "ppg")
    pick = pick or _by_word(tables, PULSE) or _by_word(tables, {"green"})
    if pick is None and lights:
        table = lights[0].table
        pick = Pick(table, [light.names[0] for light in lights if light.table is table])
    pick = pick or _by_kind(tables) or _only_candidate(tables, time)
    if len(pick.names) > limits.PPG_CHANNELS:
        raise InputError(
            f"{len(pick.names)} PPG channels are over the limit of {limits.PPG_CHANNELS}. Choose "
            "some with `ppg=`."
        )
    return pick


def find_light(tables: Sequence[Table], kind: str, given: Names) -> Pick | None:
    """Red or infrared. Of several, the first."""
    pick = named(tables, given, f"`{kind}=`") or _known(tables, kind)
    if pick is None:
        pick = _by_word(tables, INFRARED if kind == "ir" else {"red"})
    elif given is not None and len(pick.names) > 1:
        raise InputError(f"`{kind}=` takes one column, not {len(pick.names)}.")
    return pick and Pick(pick.table, pick.names[:1])


def find_acc(tables: Sequence[Table], given: Names) -> Pick | None:
    """The first three axes, if the file has several accelerometers."""
    if is_none(given):
        return None
    if pick := named(tables, given, "`acc=`") or _known(tables, "acc"):
        return pick
    for table in tables:
        if axes := _axes(table):
            return Pick(table, axes[:3])
    return None


def clock_names(table: Table) -> list[str]:
    """Columns that may tell the time."""
    if "time" in table.roles:
        return table.roles["time"]
    return [
        name
        for name in table.columns
        if table.units.get(name) in SPELT_TIMES
        or (is_clock_name(name) and name not in table.labels)
    ]


def is_marker(table: Table, name: str) -> bool:
    """Whether a column holds events or labels, in words or as codes."""
    return name in table.labels or is_marker_name(name)


def is_none(given: Names) -> bool:
    return isinstance(given, str) and given.strip().lower() == "none"


def named(tables: Sequence[Table], given: Names, keyword: str) -> Pick | None:
    """The columns that a keyword names: exactly, in any letter case, or by position from 1."""
    if given is None:
        return None
    every = [(table, name) for table in tables for name in table.columns]
    if isinstance(given, str):
        given = [given] if any(name == given for _, name in every) else given.split(",")
    found = []
    for wanted in (
        str(each).strip() for each in (given if isinstance(given, Iterable) else [given])
    ):
        matches = [pair for pair in every if pair[1] == wanted]
        matches = matches or [pair for pair in every if pair[1].lower() == wanted.lower()]
        if not matches and wanted.isdecimal() and 1 <= int(wanted) <= len(every):
            matches = [every[int(wanted) - 1]]
        if not matches:
            raise unknown(f"{keyword} column", wanted, [name for _, name in every][:40])
        found.append(matches[0])
    if not found or any(table is not found[0][0] for table, _ in found):
        raise InputError(
            f"{keyword} takes columns of one rate and length. Name those of one sensor."
        )
    return Pick(found[0][0], list(dict.fromkeys(name for _, name in found)))


def _known(tables: Sequence[Table], role: str) -> Pick | None:
    return next((Pick(table, table.roles[role]) for table in tables if table.roles.get(role)), None)


def _by_word(tables: Sequence[Table], wanted: Set[str]) -> Pick | None:
    for table in sorted(tables, key=lambda table: -table.rows):
        names = [
            name
            for name in table.columns
            if (own := set(words(name.replace("nfra-", "nfra").replace("nfra ", "nfra")))) & wanted
            and not own & (DERIVED | OTHER_SENSORS)
            and not (is_clock_name(name) or is_marker(table, name) or _is_other(table, name))
        ]
        if names:
            return Pick(table, [name for name in names if _varies(table, name)] or names)
    return None


def _by_kind(tables: Sequence[Table]) -> Pick | None:
    """Channels that the file describes as PPG, whatever their names."""
    for table in tables:
        names = [
            name
            for name, kind in table.kinds.items()
            if name in table.columns and PULSE.intersection(words(kind)) - {"pulse"}
            if not (DERIVED | OTHER_SENSORS).intersection(words(name))
            and not _is_other(table, name)
        ]
        if names:
            return Pick(table, names)
    return None


def _is_other(table: Table, name: str) -> bool:
    """Whether a column's unit, description or values contradict a name such as Pulse."""
    described = set(words(table.kinds.get(name, "")))
    return (
        is_other_unit(name, table.units.get(name, ""))
        or bool(described & (OTHER_SENSORS | ELECTRODE) and not described & PULSE)
        or (bool({"pulse", "hr", "pr"}.intersection(words(name))) and _is_a_rate(table, name))
    )


def _is_a_rate(table: Table, name: str) -> bool:
    """A monitor's reading in bpm. It is renewed about once a second, where a wave always moves."""
    values = table.head(name)
    values = values[values > 0]
    if len(values) < 2 or values.max() > 255 or np.median(values) < 25:
        return False
    changes = np.mean(np.diff(values) != 0)
    held = changes * table.fs < 2.5 if table.fs else changes < 0.1
    return bool(held or "pulse" not in words(name))


def _axes(table: Table) -> list[str]:
    def is_axis(name: str) -> bool:
        own = words(name)
        excluded = OTHER_SENSORS | {"magnitude", "norm", "accuracy", "total"}
        if excluded.intersection((*own, *words(table.kinds.get(name, "")))) or is_clock_name(name):
            return False
        spelt = any(re.fullmatch(r"acc(el(erometer|eration)?)?[xyz]?|a[xyz]", word) for word in own)
        return spelt or own in [("a", axis) for axis in "xyz"] or unit(name) in MOTION_UNITS

    def unit(name: str) -> str:
        return table.units.get(name, "").strip()

    bare = [
        name
        for name in table.columns
        if re.fullmatch(r"[xyz](\W.*|_m?g)?", name.lower())
        and not OTHER_SENSORS.intersection(words(table.kinds.get(name, "")))
    ]
    return [name for name in table.columns if is_axis(name)] or (bare if len(bare) == 3 else [])


def _only_candidate(tables: Sequence[Table], time: Names) -> Pick:
    candidates = list(_candidates(tables, time))
    if len(candidates) == 1:
        return candidates[0]
    found = [name for table in tables for name in table.columns]
    shared = len(commonprefix(found).rpartition("_")[0]) if len(found) > 8 else 0
    listed = ", ".join("..." * bool(shared) + name[shared:] for name in found[:24])
    if not candidates:
        raise InputError(
            f"no PPG here (found: {listed}): each column is named as something else, or holds no "
            "wave. Pass the file that has the PPG, or name its column with `ppg=`."
        )
    unrated = not any(table.fs or clock_names(table) for table in tables) and time is None
    raise InputError(
        f"cannot tell which column is the PPG (found: {listed}); pass `ppg=` with its name or "
        f"position.{' No column is named as time, so pass `time=` or `fs=` too.' * unrated}"
    )


def _candidates(tables: Sequence[Table], time: Names) -> Iterator[Pick]:
    clock = None if is_none(time) else named(tables, time, "`time=`")
    alone = sum(len(table.columns) for table in tables) == 1
    for table in tables:
        taken = {*clock_names(table), *_axes(table), *(clock.names if clock else ())}
        left = [n for n in table.columns if n not in taken and _may_be_ppg(table, n, alone)]
        if len(left) > 1:
            left = [name for name in left if _varies(table, name) and not _counts(table, name)]
        yield from (Pick(table, [name]) for name in left)


def _may_be_ppg(table: Table, name: str, alone: bool) -> bool:
    own = set(words(name))
    if (
        own & (OTHER_SENSORS | NO_WAVE)
        or ECG_LEAD.fullmatch(name)
        or table.units.get(name) in SPELT_TIMES
    ):
        return False
    if table.labelled and not own <= GENERIC and (not alone or LEAD.fullmatch(name)):
        return False
    if is_clock_name(name) or is_marker(table, name) or _is_other(table, name):
        return False
    return not (rises(table.head(name)) or rises(-table.head(name)))


def rises(values: Numbers) -> bool:
    """Whether a column only ever goes up, as a clock or a counter does."""
    steps = np.diff(values[np.isfinite(values)])
    return bool((steps > 0).sum() > 1 and steps.min() >= 0)


def _varies(table: Table, name: str) -> bool:
    """Looks at the start and the middle, since a sensor may be put on late."""
    middle = table.columns[name][table.rows // 2 : table.rows // 2 + 4096]
    values = np.concatenate([table.head(name), middle])
    values = values[np.isfinite(values)]
    return len(values) > 0 and values.min() < values.max()


def _counts(table: Table, name: str) -> bool:
    return bool(np.mean(np.diff(table.head(name)) == 1) > 0.9)
