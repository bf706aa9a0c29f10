"""Which files are recordings, and which belong together."""

import posixpath
import re
from collections.abc import Iterable

from ppgtorch.io.locations import is_url, resolve

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".csv.gz", ".tsv.gz", ".txt.gz")
SUFFIXES = (
    *TEXT_SUFFIXES,
    ".edf",
    ".bdf",
    ".hea",
    ".mat",
    ".parquet",
    ".npy",
    ".npz",
    ".xlsx",
    ".zip",
)

_NOT_RECORDINGS = re.compile(
    r"[.~].*|(readme|licen[sc]e|summary|info|manifest)\b.*"
    r"|.*\.(windows|artifacts|signal|beats|notes|reference|activities)\.\w+"
    r"|(.*_bpmtrace|true_.*|bpm_.*)\.mat",
    re.IGNORECASE,
)
_OTHER_SENSORS = ("acc", "gyro", "magn", "hr", "ppi", "rr", "ecg", "marker", "skintemp")


def find_inputs(location: str) -> list[str]:
    """The recordings in a folder and below it. A file is itself."""
    fs, path = resolve(location)
    if not fs.isdir(path):
        return [location]
    found = []
    for folder, below, files in fs.walk(path):
        below[:] = [name for name in below if not name.startswith((".", "__MACOSX"))]
        if empatica_files(files):
            found.append(folder)
            continue
        beside = {
            sibling
            for name in files
            for sensor in _OTHER_SENSORS
            if (sibling := _sibling(name, sensor, files))
        }
        found += [
            f"{folder}/{name}"
            for name in files
            if name.lower().endswith(SUFFIXES)
            and name not in beside
            and not _NOT_RECORDINGS.fullmatch(name)
        ]
    return sorted(map(fs.unstrip_protocol, found) if is_url(location) else found)


def input_files(location: str) -> list[str]:
    """Every file that is read for a recording, its own first."""
    fs, path = resolve(location)
    folder, name = posixpath.split(path.rstrip("/"))
    if fs.isdir(path):
        folder, names = path, empatica_files(_listing(location))
    elif name.lower().endswith(".hea"):
        lines = fs.cat_file(path).decode(errors="replace").splitlines()
        signals = [line.split()[0] for line in lines if line.strip() and line[0] != "#"][1:]
        named = (n if "." in n else f"{n}.hea" for n in dict.fromkeys(signals) if "/" not in n)
        names = [name, *(n for n in named if fs.exists(f"{folder}/{n}"))]
    else:
        guesses = {_swapped(name, word) for word in ("acc", "ACC", "Acc")} - {name}
        names = [name, *sorted(n for n in guesses if fs.exists(f"{folder}/{n}"))[:1]]
    paths = [f"{folder.rstrip('/')}/{name}" for name in names]
    return list(map(fs.unstrip_protocol, paths)) if is_url(location) else paths


def input_stem(location: str) -> str:
    name = re.split(r"[/\\]", location.rstrip("/\\"))[-1]
    suffix = max((end for end in SUFFIXES if name.lower().endswith(end)), key=len, default="")
    return name[: len(name) - len(suffix)] or name


def empatica_files(names: Iterable[str]) -> list[str]:
    """The pulse and the accelerometer of an Empatica E4 session; empty if these are not one."""
    own = {name.lower(): name for name in names}
    return [own[name] for name in ("bvp.csv", "acc.csv") if name in own] if "bvp.csv" in own else []


def _listing(location: str) -> list[str]:
    fs, path = resolve(location)
    return [posixpath.basename(name) for name in fs.ls(path, detail=False)]


def _swapped(name: str, sensor: str) -> str:
    """Loggers that write a file a sensor name them alike: Polar_PPG.txt and Polar_ACC.txt."""
    return re.sub(r"(?i)(?<![a-z])(ppg|bvp)(?![a-z])(?!.*(ppg|bvp))", sensor, name)


def _sibling(name: str, sensor: str, names: Iterable[str]) -> str | None:
    wanted = _swapped(name, sensor).lower()
    if wanted == name.lower():
        return None
    return next((other for other in names if other.lower() == wanted), None)
