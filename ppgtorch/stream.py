"""`Stream`: a causal method on samples as they arrive."""

from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray

from ppgtorch.devices import resolve_device
from ppgtorch.engine.batcher import Batcher
from ppgtorch.engine.chunks import OpenInput
from ppgtorch.engine.estimate import State
from ppgtorch.engine.sensors import layout_of
from ppgtorch.engine.spans import cut, first_sample
from ppgtorch.errors import InputError
from ppgtorch.grid import window_count
from ppgtorch.methods.spec import choose
from ppgtorch.recording import Event, Recording, as_floats
from ppgtorch.results.frames import to_frame
from ppgtorch.results.tables import TableBuilder
from ppgtorch.settings import Config

_LONGEST_AMBIGUOUS = 8
"""A first chunk with more rows than this, and than it has columns, has time along its rows."""


@dataclass(frozen=True)
class _Latest:
    """The samples that a stream still holds, from its sample `first` on, as a source."""

    held: Recording
    first: int

    @property
    def fs(self) -> float:
        return self.held.fs

    @property
    def samples(self) -> int:
        return self.first + self.held.samples

    @property
    def events(self) -> tuple[Event, ...]:
        return ()

    def piece(self, first: int, stop: int) -> Recording:
        return self.held.piece(first - self.first, stop - self.first)


class Stream:
    """Gives the rows of `analyze(..., causal=True)`, each as soon as its window is complete.

    It holds one window of samples and the method's state, however long it runs.

    Args:
        fs: the sampling rate of every channel, in Hz.
        channels: how many PPG channels there are. By default the first chunk tells.
        method, config, model, device, beats: as for `analyze`.

    Attributes:
        beats: the beats that the last push completed, or None if it completed no window or the
            method gave no beats.
    """

    def __init__(
        self,
        fs: float,
        *,
        channels: int | None = None,
        method: str = "auto",
        config: Config | None = None,
        model: str | PathLike[str] | None = None,
        device: str | torch.device = "auto",
        beats: bool = False,
    ) -> None:
        blank = Recording(np.zeros(1), fs, name="stream")
        self._fs, self._batcher = blank.fs, Batcher(resolve_device(device))
        spec = choose(method, causal=True, config=config, model=model, beats=beats)
        self._method = spec.shared(self._fs, self._batcher.device)
        self._tables = TableBuilder(self._method, blank)
        self._channels = channels
        self._held: dict[str, NDArray[Any]] = {}
        self._state: State | None = None
        self._windows = 0
        flags = [name for name, output in self._method.schema.items() if output.type == "bool"]
        no_values = dict.fromkeys(flags, np.zeros(0, bool))
        self._no_rows = to_frame(self._tables.windows(no_values, range(0)))
        self.beats: pd.DataFrame | None = None

    def push(self, ppg: Any, *, acc: Any = None, red: Any = None, ir: Any = None) -> pd.DataFrame:
        """Add a chunk of any length, and get the rows that it completes, which may be none.

        Arrays are (time,) or (channels, time). Give the same sensors every time, with NaN for
        samples that were lost. A chunk that is refused changes nothing.
        """
        chunk = self._checked({"ppg": ppg, "acc": acc, "red": red, "ir": ir})
        held = {k: np.concatenate([self._held.get(k, v[:, :0]), v], 1) for k, v in chunk.items()}
        first = first_sample(self._windows, self._fs)
        count = window_count(first + held["ppg"].shape[1], self._fs)
        rows, beats = None, None
        if count > self._windows:
            rows, beats = self._compute(_Latest(self._recording(held), first), count)
        elif not self._held:
            self._method.check(layout_of(self._recording(held)), "stream")
        needed = first_sample(count, self._fs) - first
        self._held = {kind: values[:, needed:].copy() for kind, values in held.items()}
        self._windows, self._channels, self.beats = count, len(held["ppg"]), beats
        return self._no_rows.copy() if rows is None else rows

    def _recording(self, held: dict[str, Any]) -> Recording:
        names = tuple(f"ppg{number + 1}" for number in range(len(held["ppg"])))
        return Recording(fs=self._fs, channels=names, name="stream", **held)

    def _compute(self, latest: _Latest, count: int) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """The rows and the beats of the new windows, up to `count`."""
        spans = cut(latest.samples, self._fs, first_window=self._windows)
        opened = OpenInput(self._method, latest, spans=spans, state=self._state)
        ((_, values),) = self._batcher.results([opened])
        self._state, windows = opened.state, range(self._windows, count)
        rows = to_frame(self._tables.windows(values, windows))
        beats = self._tables.beats(values, windows, spans[0].kept_samples)
        index = pd.RangeIndex(windows.start, windows.stop)
        return rows.set_axis(index), None if beats is None else to_frame(beats)

    def _checked(self, given: dict[str, Any]) -> dict[str, NDArray[Any]]:
        """Each sensor's chunk as (channels, time)."""
        given = {kind: values for kind, values in given.items() if values is not None}
        if "ppg" not in given or (self._held and given.keys() != self._held.keys()):
            raise InputError(
                f"stream: this chunk has {', '.join(given) or 'nothing'}, and each needs "
                f"{', '.join(self._held) or 'ppg'}. Pass NaN for samples that were lost."
            )
        chunk: dict[str, NDArray[Any]] = {}
        for kind, values in given.items():
            first_rows = self._channels if kind == "ppg" else None
            rows = len(self._held[kind]) if self._held else first_rows
            chunk[kind] = _oriented(kind, values, rows, chunk["ppg"].shape[1] if chunk else None)
        return chunk


def _oriented(kind: str, values: Any, rows: int | None, samples: int | None) -> NDArray[Any]:
    """A chunk as (rows, samples), turned if that is what fits the sizes that are known."""
    array = np.atleast_2d(as_floats(values, f"stream: {kind}"))
    ways = [array.T] if isinstance(values, pd.DataFrame) else [array, array.T]
    if rows is None and len(array) > max(array.shape[1], _LONGEST_AMBIGUOUS):
        ways.reverse()
    for way in ways:
        if way.ndim == 2 and rows in (None, len(way)) and samples in (None, way.shape[1]):
            return way
    raise InputError(
        f"stream: {kind} has shape {np.shape(values)}, and ({rows or 'channels'}, "
        f"{samples or 'time'}) is needed. Put every sensor on the PPG's time grid."
    )
