"""Text files: a device's own layout where it has one, and a plain table otherwise."""

import re
from collections.abc import Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path

import numpy as np

from ppgtorch.io.formats import emotibit, empatica, opensignals
from ppgtorch.io.table import Options, Table
from ppgtorch.io.text.decoding import blocks
from ppgtorch.io.text.table import text_table


def read(path: Path, options: Options) -> list[Table]:
    with closing(blocks(path, 1 << (25 if options.whole else 22))) as lines:
        return from_blocks(lines, path.name, options)


def from_blocks(lines: Iterator[bytes], name: str, options: Options) -> list[Table]:
    head = next(lines, b"")
    if emotibit.matches(head):
        return emotibit.read(chain([head], lines))
    if empatica.matches(head):
        return [empatica.read(head, lines, name, options)]
    table = text_table(head, lines, options)
    if opensignals.matches(head):
        return [opensignals.describe(table, head)]
    _name_roles(table)
    return [table]


def _name_roles(table: Table) -> None:
    """What certain loggers mean by their headings."""
    names = {name.lower(): name for name in table.columns}

    def matching(pattern: str) -> list[str]:
        return [name for lower, name in names.items() if re.fullmatch(pattern, lower)]

    if "sensor timestamp [ns]" in names:  # Polar Sensor Logger
        table.roles = {"ppg": matching(r"channel \d+"), "time": [names["sensor timestamp [ns]"]]}
    elif {"ppg_r", "ppg_o"} <= names.keys():  # Bangle.js, whose HRM_r is without the gain's steps
        table.roles = {"ppg": [names.get("hrm_r", names["ppg_r"])]}
    elif "emotibittimestamp" in names:  # EmotiBit's parser writes a file for each tag
        table.roles = {"ppg": matching("p[gri]")[:1], "acc": matching("a[xyz]")}
    elif slots := matching(r"ledc\d(_pd\d)?"):  # Maxim's kits; a dark slot measures ambient light
        levels = np.array([np.median(np.nan_to_num(table.head(name))) for name in slots])
        lit = levels >= 0.1 * levels.max()
        table.roles = {"ppg": [name for name, own in zip(slots, lit, strict=True) if own]}
    elif {"datareceived", "ppg"} <= names.keys():  # Samsung, which starts with half of full scale
        ppg = table.columns[names["ppg"]]
        if isinstance(ppg, np.ndarray) and len(ppg) > 1 and ppg[0] == 1 << 21:
            ppg[0] = ppg[1]
            table.notes.append("The first sample is a start-up value, and was replaced.")
