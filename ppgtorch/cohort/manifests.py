"""Files that list recordings: a training manifest, a table with a `file` column, or plain lines."""

import csv
import io
import posixpath
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ppgtorch.cohort.job import Input
from ppgtorch.errors import InputError
from ppgtorch.io.locations import is_url, normal, resolve
from ppgtorch.io.reading import KEYWORDS
from ppgtorch.io.text.decoding import decoded

_FILE_COLUMNS = ("file", "path")
_MANIFEST_SUFFIXES = (".csv", ".tsv", ".txt", ".lst", ".list", ".manifest")


def listed_inputs(location: str) -> list[Input] | None:
    """What a manifest names, each with its own options alone. None for any other file."""
    if location.lower().endswith((".yaml", ".yml")):
        return list(_from_training(location))
    rows = _rows(location)
    return None if rows is None else [_from_row(location, row) for row in rows]


def _from_training(manifest: str) -> Iterator[Input]:
    from ppgtorch.data.manifest import read_manifest

    for entry in read_manifest(manifest):
        yield Input(_beside(manifest, entry.file), _located(manifest, entry.read))


def _from_row(manifest: str, row: Mapping[str, str]) -> Input:
    if "file" not in row:
        raise InputError(f"{manifest}: a row has no file ({', '.join(row.values())}).")
    reading = _located(manifest, {key: row[key] for key in KEYWORDS if key in row})
    if "fs" in reading:
        try:
            reading["fs"] = float(row["fs"].replace(",", "."))
        except ValueError:
            raise InputError(
                f"{manifest}: the fs of {row['file']} is {row['fs']!r}. Give a number of Hz."
            ) from None
    mask = _beside(manifest, row["mask"]) if "mask" in row else None
    return Input(_beside(manifest, row["file"]), reading, mask, row.get("recording"))


def _located(manifest: str, reading: Mapping[str, Any]) -> dict[str, Any]:
    second = reading.get("acc_file")
    return {**reading, "acc_file": _beside(manifest, second)} if second else dict(reading)


def _rows(location: str) -> list[dict[str, str]] | None:
    """The rows of a table with a `file` column or of a list of files; None for any other file."""
    fs, path = resolve(location)
    if not (path.lower().endswith(_MANIFEST_SUFFIXES) and fs.isfile(path)):
        return None
    try:
        start = decoded(fs.cat_file(path, 0, 4096))
    except OSError:
        return None
    lines = [line.strip() for line in start.splitlines()]
    first = next((line for line in lines if line and not line.startswith("#")), "")
    separator = max(",;\t", key=first.count)
    header = [cell.strip(' "').lower() for cell in first.split(separator)]
    table = any(name in header for name in _FILE_COLUMNS)
    if not (table or _names_a_file(first, location)):
        return None
    lines = [line for line in io.StringIO(decoded(fs.cat_file(path)), None) if line.strip()]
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
