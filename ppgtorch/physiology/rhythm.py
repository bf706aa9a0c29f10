"""How irregular a rhythm is: how badly the best of a few simple rules predicts each interval.

Breathing makes intervals swing, and ectopic beats may come in patterns, but both can be predicted.
In atrial fibrillation no rule does better than chance.
"""

import numpy as np

from ppgtorch.grid import HOP_S
from ppgtorch.physiology.beat_series import BeatSeries, Values, quantile, shifted

_HALFWAY = 0.06
"""The median error, as a fraction of the interval, at which a rhythm counts as irregular."""
_STEEPNESS = 8
_REPEATS = (1, 2, 3, 4)
"""An interval is predicted by the one this many beats before it."""
_SWINGS = (1.6, 1.0, 0.0)
"""An interval is also predicted by sinusoids of 10, 6 and 4 beats: twice each step's cosine."""
_SMALLEST_COVERAGE = 0.3
_MIN_ERRORS = 5


def irregularity(beats: BeatSeries, start_s: Values, end_s: Values) -> Values:
    """From 0 to 1 for each segment of up to 90 s, and NaN where too few beats are usable."""
    index, inside = beats.gather(start_s, end_s)
    # The most variable intervals are withheld, so the given ones would look too regular.
    time_s = np.where(inside & beats.usable[index], beats.time_s[index], np.nan)
    interval_s = time_s - shifted(time_s, 1)
    log_interval = np.log(np.where((interval_s > 0) & (interval_s < HOP_S), interval_s, np.nan))
    change = log_interval - shifted(log_interval, 1)
    before, earlier = shifted(change, 1), shifted(change, 2)
    # Each is scaled to the spread that a plain change has when the intervals are independent.
    errors = np.stack(
        [
            *(log_interval - shifted(log_interval, steps) for steps in _REPEATS),
            (change - before) / np.sqrt(3),
            *((change - swing * before + earlier) / np.hypot(1, 1 + swing) for swing in _SWINGS),
        ]
    )
    enough = np.isfinite(errors).sum(-1) >= _MIN_ERRORS
    best = np.fmin.reduce(np.where(enough, quantile(abs(errors), 0.5), np.nan))
    covered_s = np.where(np.isfinite(change), interval_s, 0).sum(-1)
    odds = (best / _HALFWAY) ** _STEEPNESS
    return np.where(covered_s >= _SMALLEST_COVERAGE * (end_s - start_s), odds / (1 + odds), np.nan)
