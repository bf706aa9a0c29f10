"""From a config's sources to cached recordings, one recording in memory at a time."""

import hashlib
import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from rich.console import Console
from rich.progress import track

import ppgtorch
from ppgtorch.data.cache import Cached, read_layout, write_arrays
from ppgtorch.data.labelled import Labelled
from ppgtorch.errors import InputError, unknown
from ppgtorch.grid import MIN_FS, WINDOW_S, is_too_slow, window_count
from ppgtorch.io.locations import file_digest
from ppgtorch.training.config import DataSource
from ppgtorch.training.task import Task


@dataclass(frozen=True, eq=False)
class Member:
    """A recording of the run, not yet read. Its `fingerprint` changes when it or its labels do."""

    name: str
    person: str
    source: DataSource
    fingerprint: str
    load: Callable[[], Labelled]

    @property
    def simulated(self) -> bool:
        return self.source.simulate is not None

    @property
    def source_name(self) -> str:
        path = self.source.manifest or self.source.dataset
        return self.source.name or (Path(path).absolute().stem if path else "simulated")


def list_members(sources: Sequence[DataSource], labels: Sequence[str]) -> list[Member]:
    """The sources' recordings that have one of the `labels`, of which the first is the usual one."""
    members = []
    for source in sources:
        lister = _manifest if source.manifest else _dataset if source.dataset else _simulated
        found = [
            member
            for member in lister(source, labels)
            if _matches(member.name, source.include) and not _matches(member.name, source.exclude)
        ]
        if not found:
            raise InputError(
                f"{source.manifest or source.dataset or 'simulate'}: no recording has {labels[0]} "
                "labels and passes include: and exclude:. Check the task and the patterns."
            )
        members += found
    return members


def check_members(members: Sequence[Member], task: Task, folder: Path) -> None:
    """Read what is not cached yet, so that a bad last file stops the run before the first is prepared."""
    paths = _paths(members, task, folder)
    drawn = {id(member.source): member for member in members if member.simulated}.values()
    fresh = [m for m in members if (m in drawn or not m.simulated) and not paths[m].exists()]
    for member in _shown(fresh, "Checking"):
        item = member.load()
        recording = item.recording
        if is_too_slow(recording.fs) or not window_count(recording.samples, recording.fs):
            raise InputError(
                f"{member.name}: {recording.duration_s:.1f} s at {recording.fs:g} Hz. Training "
                f"needs {WINDOW_S} s and {MIN_FS:g} Hz at least; check the rate, or leave it out."
            )
        task.accept(item)


def cache_members(members: Sequence[Member], task: Task, folder: Path) -> dict[Member, Cached]:
    paths = _paths(members, task, folder)
    layouts = {member: read_layout(paths[member]) for member in members}
    for member in _shown([m for m in members if layouts[m] is None], "Preparing"):
        with torch.no_grad():
            layouts[member] = write_arrays(paths[member], task.prepare(member.load()))
    return {
        m: Cached(paths[m], layout, m.name, m.person, m.source_name, m.source.weight, m.simulated)
        for m, layout in layouts.items()
        if layout is not None
    }


def digest(*parts: Any) -> str:
    """A short hash of arrays, and of anything else by its `repr`."""
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return hashed.hexdigest()[:24]


def _paths(members: Sequence[Member], task: Task, folder: Path) -> dict[Member, Path]:
    recipe = digest(
        ppgtorch.__version__, task.cache_key(), _simulator_code(), inspect.getsource(task.prepare)
    )
    return {m: folder / f"{task.kind}-{digest(recipe, m.fingerprint)}.arrays" for m in members}


def _shown(members: Sequence[Member], doing: str) -> Iterator[Member]:
    console = Console(stderr=True)
    quiet = not (members and console.is_terminal)
    yield from members if quiet else track(members, doing, console=console, transient=True)


def _matches(name: str, patterns: Sequence[str]) -> bool:
    return any(fnmatchcase(name, pattern) for pattern in patterns)


def _manifest(source: DataSource, labels: Sequence[str]) -> Iterator[Member]:
    from ppgtorch.data.manifest import read_manifest

    path = Path(source.manifest or "")
    for entry in read_manifest(path):
        if not _matches(entry.file, source.include) or _matches(entry.file, source.exclude):
            continue
        if not any(getattr(entry, label, None) for label in labels):
            raise InputError(
                f"{path}: {entry.file} has no {labels[0]} labels, which this task trains on. Add "
                f"{labels[0]}: to its entry, or name the file under the source's exclude:."
            )
        files = [f for top in entry.files(path.parent) for f in (top, *sorted(top.rglob("*")))]
        # By contents, so that a run can be copied to another machine and go on there.
        contents = [file_digest(str(file)) for file in files if file.is_file()]
        load = partial(entry.load, path.parent)
        yield Member(entry.file, str(entry.person), source, digest(entry, contents), load)


def _dataset(source: DataSource, labels: Sequence[str]) -> Iterator[Member]:
    from ppgtorch.data.datasets import load_dataset

    for item in load_dataset(source.dataset or ""):
        if any(getattr(item, label) is not None for label in labels):
            recording = item.recording
            known = item.fingerprinted(labels)
            mark = digest(recording.fs, recording.ppg, recording.acc, *known)
            yield Member(recording.name, item.person, source, mark, partial(_same, item))


def _same(item: Labelled) -> Labelled:
    return item


def _simulated(source: DataSource, labels: Sequence[str]) -> Iterator[Member]:
    from ppgtorch.data.simulator import simulate

    options = dict(source.simulate or {})
    known = ["recordings", *inspect.signature(simulate).parameters]
    if strays := [key for key in options if key not in known]:
        raise unknown("option of simulate", strays[0], known)
    count, first = options.pop("recordings", 20), options.pop("seed", 0)
    if not (isinstance(count, int) and isinstance(first, int) and count > 0 and first >= 0):
        raise InputError("simulate: recordings and seed must be whole numbers, from 1 and from 0.")
    for seed in range(first, first + count):
        name, mark = f"simulated-{seed}", digest(sorted(options.items()), seed)
        yield Member(name, name, source, mark, partial(simulate, seed=seed, **options))


@cache
def _simulator_code() -> str:
    files = sorted(Path(ppgtorch.__file__).parent.glob("data/simulator/*.py"))
    return digest(*(file.read_bytes() for file in files))
