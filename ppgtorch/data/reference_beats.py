"""A reference's beats: where they are sure, and the RMSSD that they give."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ppgtorch.data.labelled import Labelled
from ppgtorch.data.pulse_lag import MINUTE_S, Times

LONGEST_S = 3.0
"""Two reference beats that lie further apart have a gap of the reference between them."""
SINUS_CHANGE = 0.25
"""In a sinus minute, no interval differs from the one before by this fraction of it."""
_EDGE_S = 0.15
"""A gap begins and ends this far from the beats at its ends, which are sure."""


@dataclass(frozen=True)
class ReferenceBeats:
    """An ECG's or a strap's beats, and the stretches, (n, 2), in which they are in doubt."""

    time_s: Times
    unscored_s: Times

    @classmethod
    def of(cls, item: Labelled) -> "ReferenceBeats":
        assert item.beats_s is not None
        return cls(item.beats_s, np.zeros((0, 2)) if item.unscored_s is None else item.unscored_s)

    def is_sure(self, start_s: Times, end_s: Times) -> NDArray[np.bool_]:
        """Whether each stretch touches no doubt and no gap."""
        gap = np.flatnonzero(np.diff(self.time_s) > LONGEST_S)
        gaps = np.stack([self.time_s[gap] + _EDGE_S, self.time_s[gap + 1] - _EDGE_S], axis=1)
        doubts = np.concatenate([self.unscored_s, gaps])
        begun = np.searchsorted(np.sort(doubts[:, 0]), end_s, "right")
        ended = np.searchsorted(np.sort(doubts[:, 1]), start_s)
        return begun == ended

    def sinus_rmssd_ms(self, minutes: int) -> Times:
        """The RMSSD of each whole minute that is sure and in sinus rhythm; NaN for the others."""
        start_s = np.arange(minutes, dtype=np.float64) * MINUTE_S
        first, stop = np.searchsorted(self.time_s, [start_s, start_s + MINUTE_S])
        rmssd_ms = np.full(minutes, np.nan)
        for minute in np.flatnonzero(self.is_sure(start_s, start_s + MINUTE_S)):
            intervals_s = np.diff(self.time_s[first[minute] : stop[minute]])
            change_s = np.diff(intervals_s)
            whole = intervals_s.sum() > MINUTE_S - 2 * LONGEST_S
            if whole and (abs(change_s) < SINUS_CHANGE * intervals_s[:-1]).all():
                rmssd_ms[minute] = 1000 * np.sqrt(np.mean(change_s**2))
        return rmssd_ms
