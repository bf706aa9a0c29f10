"""PhysioNet's WFDB records."""

import re
from pathlib import Path

import numpy as np

from ppgtorch.errors import require
from ppgtorch.io.table import Numbers, Options, Table, unique_names

_BITS = {"80": 8, "212": 12, "310": 10, "311": 10, "16": 16, "61": 16, "160": 16}


def read(path: Path, options: Options) -> list[Table]:
    wfdb = require("wfdb", "formats", "Reading WFDB")
    record = wfdb.rdrecord(str(path.with_suffix("")), smooth_frames=False)
    tables: dict[float, Table] = {}
    names = unique_names(name or "" for name in record.sig_name)
    for index, (name, values) in enumerate(zip(names, record.e_p_signal, strict=True)):
        fs = float(record.fs * record.samps_per_frame[index])
        table = tables.setdefault(fs, Table({}, fs=fs, start=record.base_datetime))
        table.roles["time"] = []
        table.units[name] = record.units[index] if record.units else ""
        if record.fmt and record.adc_gain and (bits := _BITS.get(record.fmt[index])):
            unwrapped = _unwrapped(values, 2**bits / record.adc_gain[index])
            if unwrapped is not None and re.search("pleth|ppg", name, re.IGNORECASE):
                values = unwrapped
                table.notes.append(f"{name} wraps around its {bits}-bit range, and was unwrapped.")
        table.columns[name] = values
    return list(tables.values())


def _unwrapped(values: Numbers, span: float) -> Numbers | None:
    """A signal that overflowed its format, put together again; None if it did not."""
    known = np.isfinite(values)
    if np.sum(np.abs(np.diff(values[known])) > 0.75 * span) < 2:
        return None
    whole = np.full(len(values), np.nan)
    whole[known] = np.unwrap(values[known], period=span)
    # The lowest value means "invalid", and a signal that wraps passes through it.
    lone = np.flatnonzero(~known[1:-1] & known[:-2] & known[2:]) + 1
    whole[lone] = (whole[lone - 1] + whole[lone + 1]) / 2
    return whole
