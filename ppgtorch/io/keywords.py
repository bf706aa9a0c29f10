"""The keywords of `read`, checked once for a call, a manifest and the command line alike."""

import math
import reprlib
from collections.abc import Iterable, Mapping
from numbers import Integral
from os import PathLike
from typing import Any

from ppgtorch.errors import InputError, unknown

_COLUMNS = ("ppg", "acc", "red", "ir", "time")
_CHOICES = {"time_unit": ("s", "ms", "us", "ns", "min"), "date_order": ("dmy", "mdy")}

KEYWORDS = ("fs", *_COLUMNS, *_CHOICES, "acc_file")


def checked(reading: Mapping[str, Any]) -> dict[str, Any]:
    """The same keywords, with a rate that was written as text made a number."""
    for key, value in reading.items():
        if key not in KEYWORDS:
            raise unknown("option of read", key, KEYWORDS)
        if value is None:
            continue
        if key in _CHOICES and value not in _CHOICES[key]:
            raise unknown(f"`{key}=`", value, _CHOICES[key])
        if key in _COLUMNS and not _names_columns(value):
            raise InputError(
                f"{key} takes names of columns, or positions from 1, not {reprlib.repr(value)}. "
                "Put a name in quotes, and leave the option out for the default."
            )
        if key == "acc_file" and not isinstance(value, str | PathLike):
            raise InputError(f"acc_file takes a path, not {reprlib.repr(value)}.")
    fs = reading.get("fs")
    return dict(reading) if fs is None else {**reading, "fs": _rate(fs)}


def _names_columns(value: Any) -> bool:
    several = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
    names = value if several else [value]
    return all(isinstance(name, str | Integral) and not isinstance(name, bool) for name in names)


def _rate(fs: Any) -> float:
    try:
        number = float(fs.replace(",", ".") if isinstance(fs, str) else fs)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if isinstance(fs, bool) or not 0 < number < 1e9:
        raise InputError(
            f"a sampling rate of {reprlib.repr(fs)} is not possible. Give `fs=` as a number "
            "of Hz without its unit, such as 50."
        )
    return fs if isinstance(fs, int) else number
