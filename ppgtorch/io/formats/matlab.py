"""MATLAB files, with the layouts of the SPC and BAMI data sets, which do not state their rates."""

from pathlib import Path
from typing import Any

import numpy as np

from ppgtorch.errors import require
from ppgtorch.io.formats import hdf5, matlab_sizes
from ppgtorch.io.formats.arrays import tables_of
from ppgtorch.io.table import Options, Table


def read(path: Path, options: Options) -> list[Table]:
    variables = load_variables(path)
    tables = tables_of(variables)
    if any(table.fs for table in tables):
        return tables
    if np.ndim(variables.get("sig", 0)) == 2 and len(variables["sig"]) in (5, 6):
        sig = variables["sig"]
        return [_published(sig[-5:-3], sig[-3:], 125.0, "the SPC layout")]
    if "rawPPG" in variables and "rawAcc" in variables:
        acc_g = (variables["rawAcc"] - 32768.0) / 4096
        return [_published(variables["rawPPG"], acc_g, 50.0, "the BAMI layout")]
    return tables


def load_variables(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        is_hdf5 = file.read(10) == b"MATLAB 7.3"
    if is_hdf5:
        hdf5.check_sizes(path)
        return require("pymatreader", "formats", "Reading MATLAB 7.3").read_mat(path)
    from scipy.io import loadmat

    matlab_sizes.check(path)
    return loadmat(path, simplify_cells=True)


def _published(ppg: Any, acc: Any, fs: float, layout: str) -> Table:
    names = [f"ppg{number + 1}" for number in range(len(ppg))] + ["acc_x", "acc_y", "acc_z"]
    rows = (np.asarray(row, dtype=np.float64) for row in (*ppg, *acc))
    return Table(dict(zip(names, rows, strict=True)), fs=fs, fs_from=layout, fs_assumed=True)
