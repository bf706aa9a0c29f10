"""What the plain versions share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import signal

Array = NDArray[Any]


def band_pass(x: Array, fs: float, low_hz: float, high_hz: float) -> Array:
    return signal.sosfiltfilt(signal.butter(3, [low_hz, high_hz], "band", fs=fs, output="sos"), x)


def hankel(x: Array, lags: int) -> Array:
    return np.lib.stride_tricks.sliding_window_view(x, lags).T


def component(left: Array, value: float, right: Array) -> Array:
    """The diagonal average of one singular triple."""
    return value * np.convolve(left, right) / np.convolve(np.ones(len(left)), np.ones(len(right)))


def peak_hz(x: Array, fs: float) -> float:
    return float(np.abs(np.fft.rfft(x, 8192)).argmax() * fs / 8192)
