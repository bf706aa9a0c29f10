"""Found beats against a reference's: how many are matched, and how many intervals are right."""

import numpy as np

from ppgtorch.data.pulse_lag import Times, fit_lags, nearest
from ppgtorch.data.reference_beats import ReferenceBeats

MATCH_S = 0.15
"""A beat is found if a pulse lies this near."""
WRONG_MS = 50.0
"""A given interval that is further from the reference's is wrong."""


def count_beats(
    time_s: Times, interval_ms: Times, reference: ReferenceBeats, duration_s: float
) -> dict[str, int]:
    """The counts behind the scores of one recording's beats, which add up over recordings.

    `interval_ms` is each found beat's interval from the one before, and NaN where it is withheld.
    """
    beats_s = reference.time_s
    lag_s = fit_lags(time_s, beats_s)
    pulse_s = beats_s + lag_s
    scored = reference.is_sure(beats_s, beats_s) & (pulse_s >= 0) & (pulse_s < duration_s)
    scored_interval = scored[1:] & scored[:-1] & reference.is_sure(beats_s[:-1], beats_s[1:])
    order = np.argsort(pulse_s)
    beat = order[nearest(time_s, pulse_s[order])]
    at_s = time_s - lag_s[beat]
    inside = (at_s > beats_s[0] - MATCH_S) & (at_s < beats_s[-1] + MATCH_S)
    counted = inside & scored[beat] & reference.is_sure(at_s, at_s)
    matched = np.unique(beat[counted & (abs(at_s - beats_s[beat]) <= MATCH_S)])

    given = np.isfinite(interval_ms) & inside
    middle_s = at_s[given] - interval_ms[given] / 2000
    interval = (np.searchsorted(beats_s, middle_s) - 1).clip(0, len(beats_s) - 2)
    error_ms = abs(interval_ms[given] - 1000 * np.diff(beats_s)[interval])
    kept = scored_interval[interval] & (middle_s > beats_s[0])
    return {
        "reference_beats": int(scored.sum()),
        "found_beats": int(counted.sum()),
        "matched_beats": len(matched),
        "reference_intervals": int(scored_interval.sum()),
        "covered_intervals": len(np.unique(interval[kept])),
        "given_intervals": int(kept.sum()),
        "wrong_intervals": int((error_ms[kept] > WRONG_MS).sum()),
    }
