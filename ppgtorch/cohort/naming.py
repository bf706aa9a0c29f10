"""A name for each input's outputs, which is no other input's, in this run or an earlier one."""

import hashlib
import os
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence

from ppgtorch.cohort.fingerprints import digests, files_of, stamps
from ppgtorch.cohort.folder import Folder
from ppgtorch.cohort.job import Input, Task
from ppgtorch.cohort.records import Record
from ppgtorch.cohort.summary import INDEX, SUMMARY, holds_other_summary
from ppgtorch.errors import InputError
from ppgtorch.io.inputs import input_stem
from ppgtorch.io.locations import is_url, resolve

OUTPUT = re.compile(
    r"(.+)\.(?:(?:windows|artifacts|signal|beats|notes)\.(?:csv|parquet)|provenance\.json|html)",
    re.DOTALL,
)
_LONGEST_BYTES = 200


def without_outputs(
    inputs: Sequence[Input], folder: Folder, records: Mapping[str, Record]
) -> list[Input]:
    """The inputs less what these same inputs gave before, which a glob catches on a second run."""
    locations = {item.location for item in inputs}
    made = {
        file
        for name, record in records.items()
        if record["input"]["location"] in locations
        for file in (*record["files"], f"{name}.provenance.json")
    }
    if not holds_other_summary(folder) and len(inputs) > 1:
        made |= {SUMMARY, INDEX}
    return [item for item in inputs if _name_in(folder, item.location) not in made]


def name_inputs(
    inputs: Sequence[Input], folder: Folder, records: Mapping[str, Record]
) -> list[Task]:
    """Each input keeps the name that it has in the folder; a new one takes the shortest free."""
    files = [files_of(item) for item in inputs]
    inside = {name for group in files for file in group if (name := _name_in(folder, file))}
    if SUMMARY in inside or holds_other_summary(folder):
        raise InputError(
            f"{folder.location}: the summary would overwrite your {SUMMARY}. Pass another folder "
            "as -o."
        )
    taken = {_folded(match[1]) for name in inside if (match := OUTPUT.fullmatch(name))}
    names = _known_names(
        inputs, files, {n: r for n, r in records.items() if _folded(n) not in taken}
    )
    taken |= {"index", *map(_folded, records)}
    choices = [list(_candidates(item)) for item in inputs]
    # A name that two inputs could take goes to neither, so that their order does not matter.
    wanted = Counter(name for own in choices for name in set(map(_folded, own)))
    tasks = []
    for item, group, name, own in zip(inputs, files, names, choices, strict=True):
        free = (n for n in own if _folded(n) not in taken and wanted[_folded(n)] == 1)
        if (name := name or next(free, None)) is None:
            raise InputError(
                f"{item.location}: the name {own[0]!r} is taken in {folder.location}. Give the "
                "recording another in a manifest, or pass another -o."
            )
        tasks.append(Task(item, name, group, stamps(group)))
    return tasks


def _known_names(
    inputs: Sequence[Input], files: Sequence[list[str]], records: Mapping[str, Record]
) -> list[str | None]:
    """The name under which each input was processed before, where it was or where it lay then."""
    asked = {(item.location, item.name) for item in inputs}
    locations = {item.location for item in inputs}
    known: dict[tuple[str, str | None], str] = {}
    others = defaultdict(list)
    for name, record in sorted(records.items()):
        location = record["input"]["location"]
        known.setdefault((location, name if (location, name) in asked else None), name)
        if location not in locations:
            others[_file_name(location), *(s[0] for s in record["input"]["stamps"])].append(name)

    def moved(item: Input, group: list[str]) -> str | None:
        alike = others[_file_name(item.location), *(s[0] for s in stamps(group))] if others else []
        for name in alike:
            before = records[name]["input"]
            fs, path = resolve(before["location"])
            gone = item.name in (None, name) and before["sha256"] and not fs.exists(path)
            if gone and before["sha256"] == digests(group):
                alike.remove(name)
                return name
        return None

    return [
        known.get((item.location, item.name)) or moved(item, group)
        for item, group in zip(inputs, files, strict=True)
    ]


def _candidates(item: Input) -> Iterator[str]:
    """The stem; then with the folders above it, or its suffix; at last with a hash of its path."""
    if item.name is not None:
        yield _legal(item.name)
        return
    stem = input_stem(item.location)
    *folders, file = re.split(r"[/\\]+", item.location.rpartition("://")[2].strip("/"))
    yield _legal(stem)
    yield _legal(file.replace(".", "_"))
    for depth in range(1, min(len(folders), 4) + 1):
        yield _legal("_".join([*folders[-depth:], stem]))
    digest = hashlib.sha256(os.fsencode(item.location)).hexdigest()
    yield f"{_legal(stem)}-{digest[:10]}"


def _legal(name: str) -> str:
    """A name that is one visible file name, and valid text in a table."""
    name = re.sub(r"[/\\\x00-\x1f\ud800-\udfff]|^\.", "_", name)
    return name.encode()[:_LONGEST_BYTES].decode(errors="ignore") or "_"


def _folded(name: str) -> str:
    """Some file systems tell neither letter case nor the spelling of accents apart."""
    return unicodedata.normalize("NFC", name).casefold()


def _file_name(location: str) -> str:
    return re.split(r"[/\\]", location.rstrip("/"))[-1]


def _name_in(folder: Folder, file: str) -> str | None:
    """The name of a file if it lies in the folder, also by way of a link."""
    if is_url(file) != folder.remote:
        return None
    if folder.remote:
        fs, path = resolve(file)
        name = _file_name(path)
        return name if (fs, path) == (folder.fs, folder.path(name)) else None
    parent, name = os.path.split(os.path.realpath(file))
    return name if parent == folder.real else None
