"""From what the user named (files, folders, globs, manifests) to a list of inputs."""

import glob
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ppgtorch.cohort.job import Input
from ppgtorch.cohort.manifests import listed_inputs
from ppgtorch.errors import InputError
from ppgtorch.io.inputs import find_inputs
from ppgtorch.io.locations import Location, is_url, normal, resolve


def gather(named: Iterable[Location], reading: Mapping[str, Any], mask: str | None) -> list[Input]:
    """Each recording once, in the order named. One that is missing stays, to fail by itself."""
    inputs: dict[tuple[str, str | None], Input] = {}
    for location in named:
        found = list(_expand(normal(location), reading, mask))
        if not found:
            raise InputError(
                f"{location}: no recordings there. Name a file, a folder that holds some, a glob "
                "or a manifest."
            )
        for item in found:
            inputs.setdefault((item.location, item.name), item)
    return list(inputs.values())


def _expand(location: str, reading: Mapping[str, Any], mask: str | None) -> Iterator[Input]:
    fs, path = resolve(location)
    if glob.has_magic(path) and not fs.exists(path):
        matches = (
            map(fs.unstrip_protocol, fs.glob(path))
            if is_url(location)
            else glob.glob(location, recursive=True)  # noqa: PTH207
        )
        # "**" matches a folder, and again all that is in it.
        locations = [found for match in sorted(matches) for found in _recordings(match)]
    elif (entries := listed_inputs(location)) is not None:
        for entry in entries:
            yield from (
                Input(found, {**reading, **entry.reading}, entry.mask or mask, entry.name)
                for found in _recordings(entry.location) or [entry.location]
            )
        return
    else:
        locations = _recordings(location)
    yield from (Input(found, reading, mask) for found in locations)


def _recordings(location: str) -> list[str]:
    return [normal(found) for found in find_inputs(location)]
