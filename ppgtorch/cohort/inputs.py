"""From what the user named (files, folders, globs, manifests) to a list of inputs."""

import glob
import hashlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import unquote

from ppgtorch.cohort.job import Input
from ppgtorch.cohort.manifests import listed_inputs
from ppgtorch.errors import InputError
from ppgtorch.io.filesets import recording_files
from ppgtorch.io.inputs import scan
from ppgtorch.io.locations import (
    Location,
    below,
    exists,
    file_name,
    is_url,
    is_web,
    listing,
    normal,
    parent,
    remote_errors,
    resolve,
)
from ppgtorch.io.urls import split_url

# From this many inputs in one remote folder, listing it takes fewer requests than asking for each.
_WORTH_LISTING = 3


@dataclass(frozen=True)
class Found:
    """The inputs, and by location the reason why each other file in their folders is not run."""

    inputs: list[Input]
    not_run: dict[str, str]


def gather(named: Iterable[Location], reading: Mapping[str, Any], mask: str | None) -> Found:
    """Each recording once, in the order named. One that is missing stays, to fail by itself."""
    inputs: dict[tuple[str, str | None], Input] = {}
    not_run: dict[str, str] = {}
    locations = [normal(location) for location in named]
    _list_shared_folders(locations)
    for location in locations:
        found = _expand(Input(location, reading, mask))
        if not found.inputs:
            examples = (f" {file_name(file)}: {why}." for file, why in found.not_run.items())
            raise InputError(
                f"{location}: no recordings there.{next(examples, '')} Name a file, a folder that "
                "holds some, a glob or a manifest."
            )
        not_run |= found.not_run
        for item in found.inputs:
            inputs.setdefault((item.location, item.name), item)
    return Found(_told_apart(list(inputs.values())), not_run)


def files_of(item: Input) -> list[str]:
    """Every file that decides an input's result."""
    extras = [item.reading.get("acc_file"), item.mask]
    try:
        own = recording_files(item.location)
    except (OSError, ValueError):  # reading it will say why
        own = [item.location]
    return [normal(file) for file in (*own, *extras) if file]


def _expand(named: Input) -> Found:
    listed = None
    if (matches := _matches(named.location)) is not None:
        entries = [replace(named, location=match) for match in matches]
    elif (listed := listed_inputs(named.location)) is not None:
        entries = [
            replace(own, reading={**named.reading, **own.reading}, mask=own.mask or named.mask)
            for own in listed
        ]
    else:
        entries = [named]
    _list_shared_folders([entry.location for entry in entries])
    found = Found([], {})
    for entry in entries:
        recordings, not_run = scan(entry.location)
        if listed and not recordings:
            recordings = [entry.location]
        found.inputs.extend(replace(entry, location=location) for location in recordings)
        found.not_run.update(not_run)
    return found


def _matches(location: str) -> list[str] | None:
    """What a glob matches, or None if the location is no glob."""
    if not _is_pattern(location):
        return None
    if not is_url(location):
        return None if exists(location) else sorted(glob.glob(location, recursive=True))  # noqa: PTH207
    root = location
    while _is_pattern(root):
        root = parent(root)
    try:
        if exists(location):
            return None
        (fs, path), prefix = resolve(location), resolve(root)[1]
        fs.invalidate_cache()
        with remote_errors():
            names = [name.removeprefix(prefix) for name in fs.glob(path)]
    except OSError as error:
        raise InputError(
            f"{location}: cannot be listed ({error}). Check the path and its rights."
        ) from error
    return sorted(below(root, (unquote(n) if is_web(root) else n).strip("/")) for n in names)


def _is_pattern(location: str) -> bool:
    return glob.has_magic(split_url(location).path if is_url(location) else location)


def _list_shared_folders(locations: Sequence[str]) -> None:
    remote = (location for location in locations if is_url(location) and not is_web(location))
    for folder, count in Counter(map(parent, remote)).items():
        if count >= _WORTH_LISTING:
            with suppress(OSError):  # the right to read a file is not the right to list its folder
                listing(folder)


def _told_apart(inputs: list[Input]) -> list[Input]:
    """URLs in one job that differ only in what looks like a signature may yet be different files."""
    counts = Counter(key for key, _ in {(item.key, item.location) for item in inputs})
    return [
        replace(item, variant=hashlib.sha256(item.location.encode()).hexdigest()[:10])
        if counts[item.key] > 1
        else item
        for item in inputs
    ]
