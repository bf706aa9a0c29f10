"""The beats of one recording as arrays, and which of their intervals are normal."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ppgtorch.grid import HOP_S

Values = NDArray[np.float64]
Flags = NDArray[np.bool_]

_NEIGHBOURS = 5
_FAR_FROM_USUAL = 1.35
"""An interval that is this many times its neighbours' median, or that fraction of it, is abnormal."""
_PREMATURE = 0.8
"""A beat is premature if its interval is under this fraction of those before and after it."""


@dataclass(frozen=True, eq=False)
class BeatSeries:
    """Beats in order of time. Each value is NaN where the beat's interval is withheld.

    Attributes:
        interval_ms: the time since the beat before.
        error_ms: that interval's expected absolute error.
        amplitude, baseline: how the pulse's log height and its foot changed since the beat before.
    """

    time_s: Values
    usable: Flags
    interval_ms: Values
    error_ms: Values
    amplitude: Values
    baseline: Values

    @classmethod
    def of(cls, table: Any) -> "BeatSeries":
        """From a table or a mapping of arrays, which needs only `time_s` and `interval_ms`."""
        time_s, interval_ms = (np.asarray(table[name], float) for name in ("time_s", "interval_ms"))
        usable = np.asarray(table["usable"], bool) if "usable" in table else time_s == time_s
        others = (
            np.asarray(table[name], float) if name in table else 0 * interval_ms
            for name in ("error_ms", "amplitude", "baseline")
        )
        return cls(time_s, usable, interval_ms, *others)

    @cached_property
    def normal(self) -> Flags:
        """Whether each interval is trusted, and neither of its beats is ectopic or missing."""
        interval_ms = self.interval_ms
        if not len(interval_ms):
            return np.zeros(0, bool)
        padded = np.pad(interval_ms, _NEIGHBOURS, constant_values=np.nan)
        usual_ms = quantile(sliding_window_view(padded, 2 * _NEIGHBOURS + 1), 0.5)
        before, after = (
            np.where(np.isnan(other), usual_ms, other)
            for other in (shifted(interval_ms, 1), shifted(interval_ms, -1))
        )
        relative = interval_ms / usual_ms
        # Breathing also shortens intervals, but over several beats and with no rebound after one.
        premature = (interval_ms < _PREMATURE * after) & (interval_ms < 0.88 * before)
        premature |= relative < 1 / _FAR_FROM_USUAL
        return (relative < _FAR_FROM_USUAL) & ~premature & ~np.append(False, premature[:-1])

    def gather(self, start_s: Values, end_s: Values) -> tuple[NDArray[np.intp], Flags]:
        """For spans of similar length, the index of their beats, and where it is not padding.

        2 x (spans,) -> 2 x (spans, most beats)
        """
        first, stop = np.searchsorted(self.time_s, [start_s, end_s])
        index = first[:, None] + np.arange((stop - first).max(initial=0))
        return index.clip(max=len(self.time_s) - 1), index < stop[:, None]


def beat_columns(values: Mapping[str, Any], first_window: int = 0) -> dict[str, NDArray[Any]]:
    """A method's outputs on the beat axis, each (windows, slots), as a value per beat.

    The names lose their `beat_`, and `time_s` counts from the recording's start.
    """
    window, slot = np.nonzero(np.isfinite(values["beat_s"]))
    names = [name for name in values if name.startswith("beat_")]
    columns = {name.removeprefix("beat_"): values[name][window, slot] for name in names}
    return {"time_s": (first_window + window) * float(HOP_S) + columns.pop("s")} | columns


def shifted(values: Values, steps: int) -> Values:
    """The value `steps` places earlier along the last axis, and NaN where there is none."""
    moved = np.roll(values, steps, axis=-1)
    moved[..., slice(steps) if steps >= 0 else slice(steps, None)] = np.nan
    return moved


def quantile(values: Values, level: float) -> Values:
    """As `numpy.nanquantile` along the last axis, but many times as fast, and silent on empty rows."""
    ordered = np.sort(np.concatenate([values, np.full((*values.shape[:-1], 1), np.nan)], -1))
    position = level * (np.isfinite(ordered).sum(-1, keepdims=True) - 1).clip(0)
    below, above = (
        np.take_along_axis(ordered, rounded(position).astype(int), -1)
        for rounded in (np.floor, np.ceil)
    )
    return (below + (above - below) * (position % 1))[..., 0]


def ratio(total: Values, count: NDArray[Any]) -> Values:
    """`total / count`, and NaN where the count is zero."""
    return total / np.where(count > 0, count, np.nan)
