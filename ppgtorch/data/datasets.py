"""Folders of labelled recordings. The layout says what a folder holds; its name says nothing."""

import re
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.io

from ppgtorch.data.labelled import Labelled
from ppgtorch.data.labels import fit_labels, read_activities, read_artifacts, read_reference
from ppgtorch.errors import InputError
from ppgtorch.grid import window_count
from ppgtorch.recording import Recording

SEGMENT_FS = 64.0
_SIDECARS = (".reference.csv", ".artifacts.csv", ".activities.csv")


def load_dataset(folder: str | PathLike[str]) -> list[Labelled]:
    """Every labelled recording in a folder and below it, in natural order of name."""
    files = sorted((p for p in Path(folder).rglob("*") if p.is_file()), key=_natural)
    items = [item for path in files for item in _load(path, files)]
    if not items:
        raise InputError(f"{folder}: no labelled recordings.")
    return sorted(items, key=lambda item: not re.match(r"spc-\d", item.person))


def _natural(path: Path) -> list[Any]:
    return [int(part) if part.isdigit() else part for part in re.split(r"(\d+)", path.name)]


def person_of(name: str) -> str:
    if match := re.match(r"(?:DATA|TEST)_(S?\d+)_T", name):
        return f"spc-{match[1]}"
    match = re.match(r"(?:s|p|sub|subject)-?\d+(?=[_-])", name, re.IGNORECASE)
    return match[0] if match else name


def _load(path: Path, files: list[Path]) -> Iterator[Labelled]:
    if path.name == "segments.csv":
        ppg, marks = (np.load(path.with_name(f"{n}.npy")) for n in ("ppg", "artifact"))
        for row in pd.read_csv(path).itertuples():
            recording = Recording(
                ppg[row.segment], SEGMENT_FS, name=f"{row.recording}@{row.start_s:g}"
            )
            yield Labelled(recording, person_of(row.recording), artifact=marks[row.segment] > 0.5)
    elif path.suffix == ".mat":
        held = scipy.io.loadmat(path)
        if "sig" in held:
            recording = Recording(held["sig"][-5:-3], 125, acc=held["sig"][-3:], name=path.stem)
            key = path.stem.partition("_")[2]
            names = (f"{path.stem}_BPMtrace", f"True_{key}", f"BPM_{key}")
            truth = scipy.io.loadmat(next(p for p in files if p.stem in names))["BPM0"]
            kind = "running" if "TYPE" in path.stem else "other"
            activity = np.full(window_count(recording.samples, 125), kind)
            yield Labelled(
                recording,
                person_of(path.stem),
                hr_bpm=fit_labels(truth.ravel(), recording),
                activity=activity,
            )
        elif "rawPPG" in held:
            recording = Recording(
                held["rawPPG"], 50, acc=(held["rawAcc"] - 32768.0) / 4096, name=path.stem
            )
            yield Labelled(
                recording, path.stem, hr_bpm=fit_labels(held["bpm_ecg"].ravel(), recording)
            )
    elif not path.name.endswith(_SIDECARS):
        reference, artifacts, activities = (path.with_name(path.stem + end) for end in _SIDECARS)
        if reference.exists() or artifacts.exists():
            table = pd.read_csv(path)
            fs = round((len(table) - 1) / table.time_s.iloc[-1], 3)
            acc = table.filter(like="acc_")
            recording = Recording(
                table.filter(regex="^(ppg|red|ir|green)"),
                fs,
                acc=None if acc.empty else acc,
                red=table.get("red"),
                ir=table.get("ir"),
                name=path.stem,
            )
            labels: dict[str, Any] = (
                read_reference(reference, recording) if reference.exists() else {}
            )
            if artifacts.exists():
                labels["artifact"] = read_artifacts(artifacts, recording)
            if activities.exists():
                labels["activity"] = read_activities(activities, recording)
            yield Labelled(recording, person_of(path.stem), **labels)
