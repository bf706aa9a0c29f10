"""An opened file: its sensors on the PPG's time grid, piece by piece."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np

from ppgtorch.io.sensor import Sensor
from ppgtorch.io.storage import Numbers
from ppgtorch.recording import Event, Recording, events_of_piece


@dataclass(frozen=True)
class FileSource:
    """`sensors` has "ppg", and whichever of "acc", "red" and "ir" were found.

    Attributes:
        keep: what must outlive the reading, such as a downloaded copy.
    """

    sensors: Mapping[str, Sensor]
    channels: tuple[str, ...]
    name: str
    notes: tuple[str, ...]
    keep: Any = None
    events: tuple[Event, ...] = ()

    @property
    def fs(self) -> float:
        return self.sensors["ppg"].clock.fs

    @property
    def samples(self) -> int:
        return math.floor(self.sensors["ppg"].clock.time_s[-1] * self.fs + 0.5) + 1

    def piece(self, first: int, stop: int) -> Recording:
        stop = min(stop, self.samples)
        values = {kind: self._on_grid(kind, first, stop) for kind in self.sensors}
        start = self.sensors["ppg"].start
        return Recording(
            values.pop("ppg"),
            self.fs,
            start=start and start + timedelta(seconds=first / self.fs),
            channels=self.channels,
            name=self.name,
            notes=self.notes,
            events=events_of_piece(self, first, stop),
            **values,
        )

    def _on_grid(self, kind: str, first: int, stop: int) -> Numbers:
        sensor = self.sensors[kind]
        own, clock = self.sensors["ppg"].clock, sensor.clock
        lag_s = own.origin_s - clock.origin_s
        alike = clock.even and clock.fs == own.fs and lag_s == 0
        if alike and len(sensor.columns[0]) >= stop:
            return sensor.rows(first, stop)
        # Light must stay in phase with the PPG, as must axes that were sampled in its own rows.
        causal = kind == "acc" and not (alike or clock is own)
        return sensor.at(np.arange(first, stop) / self.fs + lag_s, self.fs, causal)
