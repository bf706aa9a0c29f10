"""How irregular a rhythm is: how badly the best of a few simple rules foretells each interval.

Breathing makes intervals swing, and ectopic beats may come in patterns, but both can be foretold.
In atrial fibrillation no rule does better than chance.
"""

import numpy as np

from ppgtorch.grid import HOP_S
from ppgtorch.physiology.beat_series import BeatSeries, Values, quantile, shifted

_HALFWAY = 0.06
"""The median miss, as a fraction of the interval, at which a rhythm counts as irregular."""
_STEEPNESS = 8
_REPEATS = (1, 2, 3, 4)
"""An interval is foretold by the one so many beats before it."""
_SWINGS = (1.6, 1.0, 0.0)
"""Or by a sinusoid with twice this cosine of its phase step, which takes 10, 6 or 4 beats."""
_SMALLEST_COVERAGE = 0.3
_FEWEST_MISSES = 5


def irregularity(beats: BeatSeries, start_s: Values, end_s: Values) -> Values:
    """From 0 to 1 for each segment of up to 90 s, and NaN where too few beats are usable."""
    index, inside = beats.gather(start_s, end_s)
    # The wilder intervals are the ones that are withheld, so the given ones would look too calm.
    time_s = np.where(inside & beats.usable[index], beats.time_s[index], np.nan)
    interval_s = time_s - shifted(time_s, 1)
    log_interval = np.log(np.where((interval_s > 0) & (interval_s < HOP_S), interval_s, np.nan))
    change = log_interval - shifted(log_interval, 1)
    before, earlier = shifted(change, 1), shifted(change, 2)
    # Each is scaled to the spread that a plain change has when the intervals are independent.
    misses = np.stack(
        [
            *(log_interval - shifted(log_interval, steps) for steps in _REPEATS),
            (change - before) / np.sqrt(3),
            *((change - swing * before + earlier) / np.hypot(1, 1 + swing) for swing in _SWINGS),
        ]
    )
    enough = np.isfinite(misses).sum(-1) >= _FEWEST_MISSES
    best = np.fmin.reduce(np.where(enough, quantile(abs(misses), 0.5), np.nan))
    covered_s = np.where(np.isfinite(change), interval_s, 0).sum(-1)
    odds = (best / _HALFWAY) ** _STEEPNESS
    return np.where(covered_s >= _SMALLEST_COVERAGE * (end_s - start_s), odds / (1 + odds), np.nan)
