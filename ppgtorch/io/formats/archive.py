"""A zip that holds an Empatica session, or one recording in another format."""

import posixpath
import shutil
import tempfile
import zipfile
from pathlib import Path

from ppgtorch.errors import InputError
from ppgtorch.io import limits
from ppgtorch.io.filesets import TEXT_SUFFIXES
from ppgtorch.io.formats import read_tables
from ppgtorch.io.table import Options, Table


def read(path: Path, options: Options) -> list[Table]:
    limits.check_zip(path)
    with zipfile.ZipFile(path) as archive, tempfile.TemporaryDirectory() as folder:
        members = [
            name
            for name in archive.namelist()
            if name.lower().endswith(TEXT_SUFFIXES) and not posixpath.basename(name).startswith(".")
        ]
        pulses = [name for name in members if posixpath.basename(name).lower() == "bvp.csv"]
        if len(pulses or members) != 1:
            raise InputError(
                f"holds {len(pulses or members)} recordings in text files, not one. Unpack it, and "
                "pass the folder."
            )
        if pulses:
            beside = pulses[0].lower().replace("bvp.csv", "acc.csv")
            members = pulses + [name for name in members if name.lower() == beside]
        tables = []
        for member in members:
            copy = Path(folder, posixpath.basename(member.replace("\\", "/")))
            with archive.open(member) as packed, copy.open("wb") as unpacked:
                shutil.copyfileobj(packed, unpacked)
            tables += read_tables(copy, options)
        return tables
