"""The user's own artifact marks, from a table like the artifacts file that `run` writes."""

import numpy as np
from numpy.typing import NDArray

from ppgtorch.errors import InputError
from ppgtorch.io.locations import resolve


def read_marks(location: str, fs: float) -> NDArray[np.int64]:
    """First sample, and the sample past the last, of each row of `start_s, end_s`."""
    import pandas as pd

    filesystem, path = resolve(location)
    try:
        with filesystem.open(path) as file:
            if path.endswith(".parquet"):
                table = pd.read_parquet(file)
            else:
                table = pd.read_csv(file, sep="[,;\t]", engine="python", encoding="utf-8-sig")
        table = table.rename(columns=lambda name: str(name).strip(' "').lower())
        spans_s = table[["start_s", "end_s"]].dropna(how="all").to_numpy(float)
    except OSError as error:
        raise InputError(f"{location}: no such mask file. Check --mask.") from error
    except (KeyError, ValueError) as error:
        raise InputError(
            f"{location}: a mask is a table with the columns start_s and end_s, in seconds."
        ) from error
    if not (np.isfinite(spans_s).all() and (spans_s[:, 0] <= spans_s[:, 1]).all()):
        raise InputError(f"{location}: each row needs a start_s, and an end_s that is no earlier.")
    return np.round(spans_s * fs).astype(np.int64)
