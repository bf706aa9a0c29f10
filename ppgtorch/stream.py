"""`Stream`: a causal method on samples as they arrive."""

from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray

from ppgtorch.devices import resolve_device
from ppgtorch.errors import InputError
from ppgtorch.grid import window_count, window_length, window_start
from ppgtorch.methods.blocks import BLOCK_WINDOWS, Block, Part, stack, unstack
from ppgtorch.methods.catalog import choose
from ppgtorch.methods.method import State
from ppgtorch.recording import Recording, as_floats
from ppgtorch.result import window_table
from ppgtorch.settings import Config

_LONGEST_AMBIGUOUS = 8


class Stream:
    """Gives the rows of `analyze(..., causal=True)`, each as soon as its window is complete.

    It holds one window of samples and the method's state, however long it runs.

    Args:
        fs: the sampling rate of every channel, in Hz.
        channels: how many PPG channels there are. By default the first chunk tells.
        method, config, model, device: as for `analyze`.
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
    ) -> None:
        blank = Recording(np.zeros(1), fs, name="stream")
        self._fs, self._device = blank.fs, resolve_device(device)
        choice = choose(method, causal=True, config=config, model=model)
        self._method = choice.build(self._fs, self._device)
        self._channels = channels
        self._held: dict[str, NDArray[Any]] = {}
        self._state: State | None = None
        self._windows = 0
        nothing = Block(range(0), range(0), range(0), range(0))
        empty = Part(nothing, {"usable": np.zeros(0, bool)})
        self._no_rows = window_table(empty, self._method, blank)

    def push(self, ppg: Any, *, acc: Any = None, red: Any = None, ir: Any = None) -> pd.DataFrame:
        """Add a chunk of any length, and get the rows that it completes, which may be none.

        Arrays are (time,) or (channels, time). Give the same sensors every time, with NaN for
        samples that were lost. A chunk that is refused changes nothing.
        """
        chunk = self._checked({"ppg": ppg, "acc": acc, "red": red, "ir": ir})
        held = {k: np.concatenate([self._held.get(k, v[:, :0]), v], 1) for k, v in chunk.items()}
        fs, first = self._fs, window_start(self._windows, self._fs)
        count = window_count(first + held["ppg"].shape[1], fs)
        if count > self._windows or not self._held:
            names = tuple(f"ppg{number + 1}" for number in range(len(held["ppg"])))
            waiting = Recording(fs=fs, channels=names, name="stream", **held)  # type: ignore[arg-type]
            self._method.check(waiting)
        tables = [
            self._rows(waiting, first, range(window, min(window + BLOCK_WINDOWS, count)))
            for window in range(self._windows, count, BLOCK_WINDOWS)
        ]
        self._held = {k: v[:, window_start(count, fs) - first :].copy() for k, v in held.items()}
        self._windows, self._channels = count, len(held["ppg"])
        if tables:
            self._no_rows = tables[-1].iloc[:0]
        return pd.concat(tables) if tables else self._no_rows.copy()

    @torch.inference_mode()
    def _rows(self, waiting: Recording, first: int, windows: range) -> pd.DataFrame:
        stop = window_start(windows.stop - 1, self._fs) + window_length(self._fs)
        samples = range(window_start(windows.start, self._fs), stop)
        block = Block(windows, samples, windows, samples)
        signals = stack([waiting.piece(samples.start - first, stop - first)], [block], self._device)
        estimate, self._state = self._method(
            signals, self._state or self._method.initial_state(signals)
        )
        table = window_table(unstack(estimate, [block])[0], self._method, waiting)
        return table.set_axis(pd.RangeIndex(windows.start, windows.stop))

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
