"""What a time column means: its unit, and the date on which it starts."""

import re
from datetime import UTC, datetime, timedelta

import numpy as np

from ppgtorch.errors import InputError, unknown
from ppgtorch.io.clock import usual_step
from ppgtorch.io.roles import words
from ppgtorch.io.table import DATE, TIME_OF_DAY, Table

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
_SPELLINGS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|millisec(ond)?s?",
    "us": "us|usecs?|micros|microsec(ond)?s?",
    "ns": "ns|nsecs?|nanos|nanosec(ond)?s?",
    "min": "mins?|minutes?",
}
_EPOCH_S = (4e8, 4.2e9)
_PLAUSIBLE_HZ = (8.0, 2100.0)


def time_unit(table: Table, name: str, given: str | None, fs: float | None) -> str:
    """As given or named; else the only unit that makes the stamps dates, or the rate a PPG's."""
    stated = table.units.get(name, "")
    if stated in (DATE, TIME_OF_DAY):
        return "s"
    if given is not None:
        if given not in SECONDS:
            raise unknown("--time-unit", given, SECONDS)
        return given
    for word in (*words(stated), *reversed(words(name))):
        for unit, spelling in _SPELLINGS.items():
            if re.fullmatch(spelling, word):
                return unit
    stamps = table.head(name)
    stamps = stamps[np.isfinite(stamps)]
    step = usual_step(np.diff(stamps))
    decimal = ("s", "ms", "us", "ns")
    low, high = _PLAUSIBLE_HZ if fs is None else (0.9 * fs, 1.1 * fs)
    fitting = [unit for unit in decimal if low <= 1 / (step * SECONDS[unit]) <= high]
    dated = [u for u in decimal if _EPOCH_S[0] < stamps[0] * SECONDS[u] < _EPOCH_S[1]]
    # A column that goes up by one may count samples as well as milliseconds.
    if len(fitting) == 1 and (fitting == dated or fs or step != 1):
        return fitting[0]
    if dated and not fitting and step * SECONDS[dated[0]] < 60:
        return dated[0]
    raise InputError(
        f"cannot tell the unit of the time column {name}, which goes up by {step:g} a row. Pass "
        "--time-unit s, ms, us, ns or min; or --time none with --fs."
    )


def start_of(table: Table, name: str, origin_s: float) -> datetime | None:
    """The first row's date and time, if the clock or another column knows it."""
    if table.start is not None:
        return table.start
    dates = [other for other, unit in table.units.items() if unit == DATE]
    if table.units.get(name) != DATE and dates and np.isfinite(first := table.head(dates[0])[0]):
        days = first % 86400 == 0 and table.units.get(name) == TIME_OF_DAY
        origin_s = first + origin_s * days
    elif table.units.get(name) != DATE:
        dated = _EPOCH_S[0] < origin_s < _EPOCH_S[1]
        return datetime.fromtimestamp(origin_s, UTC) if dated else None
    moment = datetime(1970, 1, 1) + timedelta(seconds=float(origin_s))
    return moment.replace(tzinfo=UTC).astimezone(table.zone) if table.zone else moment
