"""The window grid: window k covers [2k, 2k + 8) seconds from the first sample.

At a rate that does not divide the hop, a window starts at the first sample at or after 2k s and
holds floor(8 fs) samples, so it never reaches its end time.
"""

import math

import numpy as np
from numpy.typing import NDArray

WINDOW_S = 8
HOP_S = 2
HOPS_PER_WINDOW = WINDOW_S // HOP_S
MIN_FS = 10.0

# A rate worked out from rounded time stamps is slightly off; that must not move a boundary.
_SLACK = 1e-6
# The common rates of devices that two significant digits would miss.
_THREE_DIGIT_RATES = (12.5, 125.0, 128.0, 135.0, 256.0, 512.0, 1024.0, 2048.0)


def is_too_slow(fs: float, min_fs: float = MIN_FS) -> bool:
    """Whether a rate is under `min_fs`, allowing for a device's clock that runs a little slow."""
    return fs < 0.98 * min_fs


def working_rate(fs: float) -> float:
    """The rate at which methods work on a recording: a round one nearby, with a whole hop.

    No two devices' clocks agree, and this lets their recordings share a batch and a built method.
    A rate whose hop is a whole number of samples is its own working rate.
    """
    if (HOP_S * fs) % 1 == 0:
        return float(fs)
    nominal = (rate for rate in _THREE_DIGIT_RATES if abs(fs / rate - 1) < 0.01)
    return next(nominal, float(f"{max(fs, MIN_FS):.2g}"))


def window_length(fs: float) -> int:
    """Samples in a window."""
    return math.floor(WINDOW_S * fs + _SLACK)


def window_start(window: int, fs: float) -> int:
    """Index of a window's first sample."""
    return math.ceil(window * HOP_S * fs - _SLACK)


def window_stop(window: int, fs: float) -> int:
    """Index of the sample after a window's last."""
    return window_start(window, fs) + window_length(fs)


def window_starts(first: int, stop: int, fs: float) -> NDArray[np.int64]:
    """Index of the first sample of each window from `first` up to `stop`."""
    return np.ceil(np.arange(first, stop) * HOP_S * fs - _SLACK).astype(np.int64)


def window_count(samples: int, fs: float) -> int:
    """Whole windows in so many samples."""
    spare = samples - window_length(fs)
    return 0 if spare < 0 else math.floor((spare + _SLACK) / (HOP_S * fs)) + 1
