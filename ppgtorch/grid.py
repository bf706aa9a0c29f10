"""The window grid: window k covers [2k, 2k + 8) seconds from the first sample.

At a rate that does not divide the hop, a window starts at the first sample at or after 2k s and
holds floor(8 fs) samples, so it never reaches its end time.
"""

import math

import numpy as np
from numpy.typing import NDArray

WINDOW_S = 8
HOP_S = 2
MIN_FS = 20.0

# A rate worked out from rounded time stamps is a hair off; that must not move a boundary.
_SLACK = 1e-6


def is_too_slow(fs: float) -> bool:
    """Whether a rate is under `MIN_FS`. A nominal one, by a device's own clock, may fall a little short."""
    return fs < 0.98 * MIN_FS


def window_length(fs: float) -> int:
    """Samples in a window."""
    return math.floor(WINDOW_S * fs + _SLACK)


def window_start(window: int, fs: float) -> int:
    """Index of a window's first sample."""
    return math.ceil(window * HOP_S * fs - _SLACK)


def window_starts(first: int, stop: int, fs: float) -> NDArray[np.int64]:
    """Index of the first sample of each window from `first` up to `stop`."""
    return np.ceil(np.arange(first, stop) * HOP_S * fs - _SLACK).astype(np.int64)


def window_count(samples: int, fs: float) -> int:
    """Whole windows in so many samples."""
    spare = samples - window_length(fs)
    return 0 if spare < 0 else math.floor((spare + _SLACK) / (HOP_S * fs)) + 1
