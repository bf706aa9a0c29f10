"""OpenSignals text from BITalino and biosignalsplux: columns that a JSON comment describes."""

import json
from contextlib import suppress
from datetime import datetime

from ppgtorch.io.table import Column, Table, unique_names

_PULSE = ("BVP", "PPG", "PULSE", "SPO2")


def matches(head: bytes) -> bool:
    return head.startswith(b"# OpenSignals")


def describe(table: Table, head: bytes) -> Table:
    """The table under the header's names, without the counter and the digital lines."""
    devices = json.loads(head.split(b"\n")[1].lstrip(b"# ")).values()
    devices = sorted(devices, key=lambda device: device.get("position", 0))
    columns = iter(table.columns.values())
    analogue: list[tuple[str, str, Column]] = []
    for device in devices:
        own = [column for _, column in zip(device["column"], columns, strict=False)]
        count = len(device["label"])
        analogue += zip(device["label"], device["sensor"], own[-count:], strict=False)
    names = unique_names(label for label, _, _ in analogue)
    sensors = {name: sensor.upper() for name, (_, sensor, _) in zip(names, analogue, strict=True)}
    described = Table(
        {name: column for name, (_, _, column) in zip(names, analogue, strict=True)},
        fs=float(devices[0]["sampling rate"]),
        notes=table.notes,
    )
    unnamed = [name for name, sensor in sensors.items() if sensor.startswith(("RAW", "CUSTOM"))]
    described.roles = {
        "ppg": [name for name, sensor in sensors.items() if sensor.startswith(_PULSE)]
        or (unnamed if len(unnamed) == 1 else []),
        "acc": [name for name, sensor in sensors.items() if sensor.startswith(("ACC", "XYZ"))][:3],
    }
    with suppress(KeyError, ValueError):
        began = f"{devices[0]['date']} {devices[0]['time']}"
        described.start = datetime.strptime(began, "%Y-%m-%d %H:%M:%S.%f")
    return described
