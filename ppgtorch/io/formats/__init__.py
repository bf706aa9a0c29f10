"""A reader for each format. Each gives the file's tables, and none chooses among their columns."""

from importlib import import_module
from pathlib import Path

from ppgtorch.errors import InputError
from ppgtorch.io import limits
from ppgtorch.io.table import Options, Table

_READERS = {
    ".edf": "edf",
    ".bdf": "edf",
    ".hea": "wfdb",
    ".mat": "matlab",
    ".parquet": "parquet",
    ".npy": "arrays",
    ".npz": "arrays",
    ".xlsx": "workbook",
    ".xlsm": "workbook",
    ".zip": "archive",
}
_REFUSED = {
    ".pkl": "a pickle can run code, so it is not opened. For PPG-DaLiA and WESAD, pass their "
    "folder to `ppgtorch evaluate` or name it in a training config; else save it as .npz.",
    ".xls": "the old Excel format is not read. Save it as .xlsx or CSV.",
    ".ods": "OpenDocument is not read. Save it as .xlsx or CSV.",
}


def read_tables(path: Path, options: Options) -> list[Table]:
    """Whatever has no known suffix is tried as text."""
    suffix = path.suffix.lower()
    if suffix == ".dat" and path.with_suffix(".hea").exists():
        path, suffix = path.with_suffix(".hea"), ".hea"
    if refusal := _REFUSED.get(suffix.replace("pickle", "pkl")):
        raise InputError(refusal)
    reader = import_module(f"{__name__}.{_READERS.get(suffix, 'delimited')}")
    try:
        limits.check_size(path)
        tables = [table for table in reader.read(path, options) if table.columns]
    except (InputError, MemoryError):
        raise
    except OSError as error:
        cause = error.strerror or error
        raise InputError(
            f"cannot be read ({cause}). Check its rights, or copy it again."
        ) from error
    except Exception as error:  # each library has its own ways to fail on a damaged file
        raise InputError(
            f"damaged, or not what its suffix says ({' '.join(str(error).split())[:120]}). Export "
            "or copy it again."
        ) from error
    if not tables:
        raise InputError("holds no columns of numbers. Check that this is the recording.")
    limits.check_columns(sum(len(table.columns) for table in tables))
    return tables
