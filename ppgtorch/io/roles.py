"""Which columns are the PPG, the accelerometer, red, infrared and the clock."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from os.path import commonprefix

import numpy as np

from ppgtorch.errors import InputError, unknown
from ppgtorch.io import limits
from ppgtorch.io.table import DATE, TIME_OF_DAY, Table

Names = str | int | Sequence[str | int] | None


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_PULSE = _set("ppg pleth plethysmogram plethysmograph photoplethysmogram bvp pulse")
_INFRARED = _set("ir infrared")
_DERIVED = _set(
    "hr rate bpm ibi rr quality sqi status flag flags peak peaks conf confidence valid mask label "
    "artifact ambient amb offset gain current tag count ratio"
)
_OTHER_SENSORS = _set(
    "ecg ekg eeg emg eda gsr resp respiration temp temperature spo gyro gyr gyroscope mag "
    "magnetometer battery pressure abp"
)
_CLOCK = _set("time times timestamp timestamps timer datetime date epoch unix elapsed zeit tiempo")
_BARE_CLOCK = _set("t ts s sec secs second seconds ms msec millis milliseconds us micros ns utc")
_MOTION_UNITS = _set("g mg m/s2 m/s^2 m/(s^2) ms^-2 m/s²")


@dataclass(frozen=True)
class Pick:
    """Columns of one table."""

    table: Table
    names: list[str]


@lru_cache(maxsize=limits.COLUMNS)
def words(name: str) -> tuple[str, ...]:
    """A name's words in lower case, without its numbers: "accelX [mg]" has accel, x and mg."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", name)
    return tuple(re.findall(r"[^\W\d_]+", spaced.replace("µ", "u").replace("μ", "u").lower()))


def find_ppg(tables: Sequence[Table], given: Names, lights: Sequence[Pick], time: Names) -> Pick:
    """What the user or the format names; else by name; else the only column that could be."""
    pick = named(tables, given, "--ppg") or _known(tables, "ppg")
    pick = pick or _by_word(tables, _PULSE) or _by_word(tables, _set("green"))
    if pick is None and lights:
        table = lights[0].table
        pick = Pick(table, [light.names[0] for light in lights if light.table is table])
    pick = pick or _only_candidate(tables, time)
    if len(pick.names) > limits.PPG_CHANNELS:
        raise InputError(
            f"{len(pick.names)} PPG channels are over the limit of {limits.PPG_CHANNELS}. Choose "
            "some with --ppg."
        )
    return pick


def find_light(tables: Sequence[Table], kind: str, given: Names) -> Pick | None:
    """Red or infrared. Of several, the first."""
    pick = named(tables, given, f"--{kind}") or _known(tables, kind)
    if pick is None:
        pick = _by_word(tables, _INFRARED) if kind == "ir" else _by_word(tables, _set("red"))
    elif given is not None and len(pick.names) > 1:
        raise InputError(f"--{kind} takes one column, not {len(pick.names)}.")
    return pick and Pick(pick.table, pick.names[:1])


def find_acc(tables: Sequence[Table], given: Names) -> Pick | None:
    """The first three axes, if the file has several accelerometers."""
    if is_none(given):
        return None
    if pick := named(tables, given, "--acc") or _known(tables, "acc"):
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
        if table.units.get(name) in (DATE, TIME_OF_DAY)
        or _CLOCK.intersection(words(name))
        or name.lower().startswith("time")
        or (words(name) and _BARE_CLOCK.issuperset(words(name)))
    ]


def is_none(given: Names) -> bool:
    return isinstance(given, str) and given.strip().lower() == "none"


def named(tables: Sequence[Table], given: Names, flag: str) -> Pick | None:
    """The columns that a flag names: exactly, in any letter case, or by position from 1."""
    if given is None:
        return None
    every = [(table, name) for table in tables for name in table.columns]
    if isinstance(given, str):
        given = [given] if any(name == given for _, name in every) else given.split(",")
    found = []
    for wanted in (str(each).strip() for each in ([given] if isinstance(given, int) else given)):
        matches = [pair for pair in every if pair[1] == wanted]
        matches = matches or [pair for pair in every if pair[1].lower() == wanted.lower()]
        if not matches and wanted.isdecimal() and 1 <= int(wanted) <= len(every):
            matches = [every[int(wanted) - 1]]
        if not matches:
            raise unknown(f"{flag} column", wanted, [name for _, name in every][:40])
        found.append(matches[0])
    if not found or any(table is not found[0][0] for table, _ in found):
        raise InputError(f"{flag} takes columns of one rate and length. Name those of one sensor.")
    return Pick(found[0][0], list(dict.fromkeys(name for _, name in found)))


def _known(tables: Sequence[Table], role: str) -> Pick | None:
    return next((Pick(table, table.roles[role]) for table in tables if table.roles.get(role)), None)


def _by_word(tables: Sequence[Table], wanted: frozenset[str]) -> Pick | None:
    for table in sorted(tables, key=lambda table: -table.rows):
        names = [
            name
            for name in table.columns
            if (own := set(words(name.replace("nfra-", "nfra").replace("nfra ", "nfra")))) & wanted
            and not own & (_DERIVED | _OTHER_SENSORS | _CLOCK)
        ]
        if names:
            return Pick(table, [name for name in names if _varies(table, name)] or names)
    return None


def _axes(table: Table) -> list[str]:
    def is_axis(name: str) -> bool:
        own = words(name)
        if set(own) & (_OTHER_SENSORS | {"magnitude", "norm", "accuracy", "total"} | _CLOCK):
            return False
        spelt = any(re.fullmatch(r"acc(el(erometer|eration)?)?[xyz]?|a[xyz]", word) for word in own)
        return spelt or own in [("a", axis) for axis in "xyz"] or unit(name) in _MOTION_UNITS

    def unit(name: str) -> str:
        return table.units.get(name, "").strip()

    bare = [name for name in table.columns if re.fullmatch(r"[xyz](\W.*|_m?g)?", name.lower())]
    return [name for name in table.columns if is_axis(name)] or (bare if len(bare) == 3 else [])


def _only_candidate(tables: Sequence[Table], time: Names) -> Pick:
    candidates = list(_candidates(tables, time))
    if len(candidates) == 1:
        return candidates[0]
    found = [name for table in tables for name in table.columns]
    shared = len(commonprefix(found).rpartition("_")[0]) if len(found) > 8 else 0
    listed = ", ".join("..." * bool(shared) + name[shared:] for name in found[:24])
    unrated = not any(table.fs or clock_names(table) for table in tables) and time is None
    raise InputError(
        f"cannot tell which column is the PPG (found: {listed}); pass --ppg with its name or "
        f"position.{' No column is named as time, so pass --time or --fs too.' * unrated}"
    )


def _candidates(tables: Sequence[Table], time: Names) -> Iterator[Pick]:
    clock = None if is_none(time) else named(tables, time, "--time")
    for table in tables:
        taken = {*clock_names(table), *_axes(table), *(clock.names if clock else ())}
        left = [n for n in table.columns if n not in taken and not _OTHER_SENSORS & set(words(n))]
        if len(left) > 1:
            left = [name for name in left if _varies(table, name) and not _counts(table, name)]
        yield from (Pick(table, [name]) for name in left)


def _varies(table: Table, name: str) -> bool:
    """Looks at the start and the middle, since a sensor may be put on late."""
    middle = table.columns[name][table.rows // 2 : table.rows // 2 + 4096]
    values = np.concatenate([table.head(name), middle])
    values = values[np.isfinite(values)]
    return len(values) > 0 and values.min() < values.max()


def _counts(table: Table, name: str) -> bool:
    return bool(np.mean(np.diff(table.head(name)) == 1) > 0.9)
