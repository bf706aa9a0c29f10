"""Files in, tables and signals out."""

from pathlib import Path
from typing import Any

import numpy as np

from ppgtorch.errors import InputError
from ppgtorch.recording import Recording


def read(
    path: Any,
    *,
    fs: float | None = None,
    ppg: Any = None,
    acc: Any = None,
    red: Any = None,
    ir: Any = None,
    **_: Any,
) -> Recording:
    """Read a plain CSV, an SPC or BAMI .mat file, or an EDF."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path}: no such file.")
    if path.suffix == ".mat":
        from scipy.io import loadmat

        found = loadmat(path)
        if "sig" in found:
            return Recording(found["sig"][-5:-3], 125.0, acc=found["sig"][-3:], name=path.name)
        return Recording(found["rawPPG"], 50.0, acc=found["rawAcc"], name=path.name)
    if path.suffix == ".edf":
        import edfio

        signals = edfio.read_edf(path).signals
        pulse = [s for s in signals if "ppg" in s.label.lower()]
        axes = np.stack([s.data for s in signals if "low_noise" in s.label])
        return Recording(pulse[0].data, pulse[0].sampling_frequency, acc=axes, name=path.name)
    from pyarrow import csv

    table = csv.read_csv(path)
    columns = {name: table[name].to_numpy().astype(float) for name in table.column_names}
    if "time_s" in columns:
        time_s = columns.pop("time_s")
        time_s = time_s - time_s[0]
        steps = np.diff(time_s)
        gap = steps > 0.25
        fs = round(1 / steps[~gap].mean(), 3)
        grid = np.arange(round(time_s[-1] * fs) + 1) / fs
        if len(grid) != len(time_s) or np.abs(grid - time_s).max() > 0.5 / fs:
            lost = gap[(np.searchsorted(time_s, grid, "right") - 1).clip(0, len(gap) - 1)]
            columns = {
                n: np.where(lost, np.nan, np.interp(grid, time_s, v)) for n, v in columns.items()
            }
    if fs is None:
        raise InputError(f"{path.name}: no sampling rate; pass --fs.")
    names = [n for n in columns if n.startswith(("ppg", "green"))] or ["ir", "red"]
    motion = [columns[n] for n in columns if n.startswith("acc")]
    return Recording(
        np.stack([columns[n] for n in names]),
        fs,
        acc=np.stack(motion) if motion else None,
        red=columns.get("red"),
        ir=columns.get("ir"),
        channels=tuple(names),
        name=path.name,
    )


open_source = read
