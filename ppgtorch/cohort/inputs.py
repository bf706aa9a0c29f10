"""From what the user named (files, folders, globs, manifests) to a list of inputs."""

import csv
import glob
import io
import posixpath
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ppgtorch.errors import InputError
from ppgtorch.io.inputs import find_inputs
from ppgtorch.io.locations import Location, is_url, normal, resolve

READING = ("fs", "ppg", "acc", "red", "ir", "time", "time_unit", "date_order", "acc_file")
_FILE_COLUMNS = ("file", "path")
_MANIFEST_SUFFIXES = (".csv", ".tsv", ".txt", ".lst", ".list", ".manifest")


@dataclass(frozen=True)
class Input:
    """One recording to process.

    Attributes:
        reading: keywords for `open_source`.
        mask: a table of the user's own artifact marks.
        name: what a manifest wants its outputs called.
    """

    location: str
    reading: Mapping[str, Any]
    mask: str | None = None
    name: str | None = None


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
    elif path.lower().endswith((".yaml", ".yml")):
        yield from _training_manifest(location, reading, mask)
        return
    elif (rows := _manifest_rows(location)) is not None:
        for row in rows:
            yield from _listed(location, row, reading, mask)
        return
    else:
        locations = _recordings(location) if fs.exists(path) else [location]
    yield from (Input(found, reading, mask) for found in locations)


def _recordings(location: str) -> list[str]:
    return [normal(found) for found in find_inputs(location)]


def _training_manifest(
    location: str, reading: Mapping[str, Any], mask: str | None
) -> Iterator[Input]:
    from ppgtorch.data.manifest import read_manifest

    for entry in read_manifest(location):
        own = dict(entry.read)
        if own.get("acc_file"):
            own["acc_file"] = _beside(location, own["acc_file"])
        yield Input(_beside(location, entry.file), {**reading, **own}, mask)


def _manifest_rows(location: str) -> list[dict[str, str]] | None:
    """The rows of a table with a `file` column or of a list of files; None for any other file."""
    fs, path = resolve(location)
    if not (path.lower().endswith(_MANIFEST_SUFFIXES) and fs.isfile(path)):
        return None
    try:
        start = _text(fs.cat_file(path, 0, 4096))
    except OSError:
        return None
    lines = [line.strip() for line in start.splitlines()]
    first = next((line for line in lines if line and not line.startswith("#")), "")
    separator = max(",;\t", key=first.count)
    header = [cell.strip(' "').lower() for cell in first.split(separator)]
    table = any(name in header for name in _FILE_COLUMNS)
    if not (table or _names_a_file(first, location)):
        return None
    lines = [line for line in io.StringIO(_text(fs.cat_file(path)), None) if line.strip()]
    lines = [line for line in lines if not line.lstrip().startswith("#")]
    if not table:
        return [{"file": line.strip()} for line in lines]
    names = ["file" if name in _FILE_COLUMNS else name.replace("-", "_") for name in header]
    cells = list(csv.reader(lines[1:], delimiter=separator, skipinitialspace=True))
    if any(cell.strip() for row in cells for cell in row[len(names) :]):
        raise InputError(
            f"{location}: a row has more cells than the header. Put a list of columns in quotes, "
            'as in "x,y,z".'
        )
    rows = [{n: c.strip() for n, c in zip(names, row, strict=False) if c.strip()} for row in cells]
    rows = [row for row in rows if row]
    # Some exports open with a line such as "File,12"; a manifest's rows name files.
    return rows if any(_names_a_file(row.get("file", ""), location) for row in rows) else None


def _text(content: bytes) -> str:
    utf16 = content.startswith((b"\xff\xfe", b"\xfe\xff"))
    return content.decode("utf-16" if utf16 else "utf-8-sig", errors="replace")


def _names_a_file(text: str, manifest: str) -> bool:
    if not text or "\0" in text or len(text) > 1000:
        return False
    if text.lower().endswith((".csv", ".parquet", ".edf", ".mat", ".zip")) and " " not in text:
        return True
    fs, path = resolve(_beside(manifest, text)) if not is_url(text) else (None, "")
    return " " not in text if fs is None else fs.exists(path)


def _beside(manifest: str, location: str) -> str:
    """A path in a manifest starts from the manifest's folder."""
    if is_url(location) or Path(location).is_absolute() or location.startswith("~"):
        return normal(location)
    return normal(posixpath.join(manifest.replace("\\", "/").rpartition("/")[0] or "/", location))


def _listed(
    manifest: str, row: Mapping[str, str], reading: Mapping[str, Any], mask: str | None
) -> Iterator[Input]:
    if "file" not in row:
        raise InputError(f"{manifest}: a row has no file ({', '.join(row.values())}).")
    own: dict[str, Any] = {key: row[key] for key in READING if key in row}
    if "fs" in own:
        try:
            own["fs"] = float(own["fs"].replace(",", "."))
        except ValueError:
            raise InputError(
                f"{manifest}: the fs of {row['file']} is {row['fs']!r}. Give a number of Hz."
            ) from None
    if "acc_file" in own:
        own["acc_file"] = _beside(manifest, own["acc_file"])
    marks = _beside(manifest, row["mask"]) if "mask" in row else mask
    location = _beside(manifest, row["file"])
    fs, path = resolve(location)
    for found in (_recordings(location) if fs.isdir(path) else []) or [location]:
        yield Input(found, {**reading, **own}, marks, row.get("recording"))
