"""PPG-DaLiA and WESAD, whose pickles are opened with nothing admitted but arrays and containers."""

import pickle
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ppgtorch.data.labelled import Labelled
from ppgtorch.data.labels import fit_labels
from ppgtorch.errors import InputError
from ppgtorch.grid import HOP_S, WINDOW_S, window_count
from ppgtorch.recording import Recording, on_grid

_PPG_FS, _ACC_FS, _ACTIVITY_FS, _CHEST_FS = 64, 32, 4, 700
_DALIA = (
    "",
    "sitting",
    "stairs",
    "table soccer",
    "cycling",
    "driving",
    "lunch",
    "walking",
    "working",
)
_WESAD = ("", "baseline", "stress", "amusement", "meditation")


class _Dtype:
    """Stands in for a dtype, so that no state from the file ever reaches numpy's own."""

    def __init__(self, code: Any, *_: Any) -> None:
        self.dtype = np.dtype(str(code))
        if self.dtype.kind not in "biufSU":
            raise pickle.UnpicklingError(f"an array of {self.dtype}")

    def __setstate__(self, state: Any) -> None:
        self.dtype = self.dtype.newbyteorder(">" if state[1] == ">" else "<")


class _Array:
    values: Any = None

    def __init__(self, *_: Any) -> None:
        pass

    def __setstate__(self, state: Any) -> None:
        *_, shape, dtype, fortran, data = state
        self.values = _from_buffer(data, dtype, shape, "F" if fortran else "C").values


def _from_buffer(data: Any, dtype: _Dtype, shape: Any, order: Any) -> _Array:
    array = _Array()
    raw = data.encode("latin1") if isinstance(data, str) else bytes(memoryview(data))
    array.values = np.frombuffer(raw, dtype.dtype).reshape(shape, order=order)
    return array


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        admitted = {
            ("numpy", "_reconstruct"): _Array,
            ("numpy", "ndarray"): _Array,
            ("numpy", "dtype"): _Dtype,
            ("numpy", "_frombuffer"): _from_buffer,
            ("numpy", "scalar"): lambda dtype, data: _from_buffer(data, dtype, (), "C"),
            ("_codecs", "encode"): lambda text, _: text.encode("latin1"),
        }
        if (key := (module.partition(".")[0], name)) not in admitted:
            raise pickle.UnpicklingError(f"{module}.{name}")
        return admitted[key]


def load_pickled(path: Path) -> Labelled:
    """The wrist's signals. PPG-DaLiA has heart rates and activities; WESAD has conditions alone."""
    try:
        with path.open("rb") as file:
            held = _Unpickler(file, encoding="latin1").load()
        wrist, labels = held["signal"]["wrist"], held["label"].values.ravel()
        ppg, acc = wrist["BVP"].values.ravel(), wrist["ACC"].values.T
    except pickle.UnpicklingError as error:
        raise InputError(
            f"{path}: holds more than arrays and plain containers, or is damaged ({error}), so it "
            "is not loaded. Download it again, or save its arrays as .npz."
        ) from error
    except (EOFError, KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(
            f"{path}: not a PPG-DaLiA or WESAD subject. Move it out of the data set's folder."
        ) from error
    recording = Recording(ppg, _PPG_FS, name=path.stem)
    recording = replace(recording, acc=on_grid(acc, _ACC_FS, recording))
    middle_s = np.arange(window_count(len(ppg), _PPG_FS)) * HOP_S + WINDOW_S // 2

    def classes(codes: Any, fs: int, names: tuple[str, ...]) -> Any:
        own = codes[(middle_s * fs).clip(0, len(codes) - 1)].astype(int)
        return np.array(names)[np.where((own > 0) & (own < len(names)), own, 0)]

    if "activity" not in held:
        return Labelled(
            recording, f"wesad-{path.stem}", activity=classes(labels, _CHEST_FS, _WESAD)
        )
    activity = classes(held["activity"].values.ravel(), _ACTIVITY_FS, _DALIA)
    return Labelled(
        recording, f"dalia-{path.stem}", hr_bpm=fit_labels(labels, recording), activity=activity
    )
