"""EmotiBit's raw log. A line is a packet: ms, number, count, tag, version, reliability, values."""

import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np

from ppgtorch.io.table import Numbers, Table

_PACKET = re.compile(rb"^\d+,\d+,\d+,[A-Z][A-Z0-9%],\d+,\d+", re.MULTILINE)
_SENSORS = {"ppg": ("PG", "PR", "PI"), "acc": ("AX", "AY", "AZ")}


def matches(head: bytes) -> bool:
    lines = head[:4096].splitlines()
    return len(_PACKET.findall(head[:4096])) > 0.8 * len(lines) and len(set(map(_width, lines))) > 2


def read(blocks: Iterable[bytes]) -> list[Table]:
    packets: dict[str, dict[int, list[float]]] = defaultdict(dict)
    wanted = {tag for tags in _SENSORS.values() for tag in tags}
    zero = None
    for block in blocks:
        for line in block.decode(errors="replace").split("\n")[:-1]:
            cells = line.strip().split(",")
            with suppress(ValueError, IndexError):  # a line that was garbled on its way is lost
                if cells[3] in wanted and len(cells) == 6 + int(cells[2]):
                    values = [float(cell) for cell in cells[6:]]
                    packets[cells[3]].setdefault(int(cells[0]), []).extend(values)
                elif zero is None and cells[3] == "TX" and cells[6] == "TL":
                    local = datetime.strptime(cells[7], "%Y-%m-%d_%H-%M-%S-%f")
                    zero = local - timedelta(milliseconds=int(cells[0]))
    tables = []
    for role, tags in _SENSORS.items():
        if present := [tag for tag in tags if packets[tag]]:
            table = _table({tag: packets[tag] for tag in present})
            table.roles = {role: present if role == "acc" else present[:1], "time": ["ms"]}
            table.roles |= {k: [tag] for k, tag in (("red", "PR"), ("ir", "PI")) if tag in present}
            table.start = zero and zero + timedelta(milliseconds=table.head("ms")[0])
            tables.append(table)
    return tables


def _table(tagged: dict[str, dict[int, list[float]]]) -> Table:
    """The tags of one sensor share their packets' stamps, which are those of the last sample."""
    first = next(iter(tagged.values()))
    stamps = np.array(sorted(first))
    counts = np.array([len(first[stamp]) for stamp in stamps])
    step_ms = np.median(np.diff(stamps) / counts[1:])
    before_last = np.repeat(counts.cumsum(), counts) - 1 - np.arange(counts.sum())

    def column(packets: dict[int, list[float]]) -> Numbers:
        padded = (
            [*packets.get(stamp, ()), *[np.nan] * count][:count]
            for stamp, count in zip(stamps, counts, strict=True)
        )
        return np.concatenate(list(padded))

    time_ms = np.repeat(stamps, counts) - before_last * step_ms
    return Table({"ms": time_ms} | {tag: column(packets) for tag, packets in tagged.items()})


def _width(line: bytes) -> int:
    return line.count(b",")
