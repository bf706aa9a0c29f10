"""A reader for each format. Each gives the file's tables, and none chooses among their columns."""

import re
from importlib import import_module
from pathlib import Path

from ppgtorch.errors import InputError
from ppgtorch.io import limits
from ppgtorch.io.formats.loggers import name_roles
from ppgtorch.io.packets import with_packets
from ppgtorch.io.table import Options, Table
from ppgtorch.io.vocabulary import GENERIC, PULSE, words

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
    ".json": "json_text",
    ".jsonl": "json_text",
    ".ndjson": "json_text",
    ".avro": "avro",
    ".xdf": "xdf",
    ".acq": "biopac",
    ".h5": "hdf5",
    ".hdf5": "hdf5",
    ".puls": "siemens",
}
_REFUSED = {
    ".pkl": "a pickle can run code, so it is not opened. For PPG-DaLiA and WESAD, pass their "
    "folder to `ppgtorch evaluate` or name it in a training config; else save it as .npz.",
    ".xls": "the old Excel format is not read. Save it as .xlsx or CSV.",
    ".ods": "OpenDocument is not read. Save it as .xlsx or CSV.",
    ".resp": "no PPG here: this is a scanner's breathing log. Pass the .puls file beside it.",
}
_NAMED_AS_OTHER = re.compile(r"(?i)(?:^|[^a-z])(ecg|ekg|eeg|emg|eda|gsr|resp|gyro)(\.\w+)+$")


def read_tables(path: Path, options: Options) -> list[Table]:
    """Whatever has no known suffix is tried as text."""
    suffix = Path(path.name.lower().replace("json.gz", "json").replace("jsonl.gz", "jsonl")).suffix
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
    other = None if PULSE.intersection(words(path.name)) else _NAMED_AS_OTHER.search(path.name)
    described: list[Table] = []
    for table in tables:
        name_roles(table)
        known = table.labelled or table.roles.get("ppg")
        described += [table] if known else with_packets(table, options)
    # A file such as ecg.csv says what its column is, if that has no name for itself.
    if other:
        for table in described:
            table.kinds |= {n: other[1] for n in table.columns if set(words(n)) <= GENERIC}
    return described
