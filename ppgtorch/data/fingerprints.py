"""Recognising a recording by its content, whatever its name, format, unit, polarity or rate.

A channel's fingerprint says whether the signal rose or fell in each eighth of a second of its
beginning. A copy that starts later than the original is not recognised.
"""

from base64 import b64decode, b64encode
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ppgtorch.recording import Recording

_BITS, _BITS_PER_S = 384, 8
_ENOUGH_BITS = 232
"""Shorter fingerprints match only if they are equal, since two steady pulses can stay in step."""
_MAX_DIFFERING = 0.04
"""The fraction of the bits that rounding and resampling may flip."""
_ROWS_AT_ONCE = 256


def fingerprint(recording: Recording) -> list[str]:
    """A short text for each PPG channel that has a signal."""
    bits = (_rises(channel, recording.fs) for channel in recording.ppg)
    return [
        b64encode(np.packbits(b).tobytes()).decode()
        for b in bits
        if len(b) and 0.2 < b.mean() < 0.8
    ]


def matching_pairs(
    left: Sequence[Sequence[str]], right: Sequence[Sequence[str]]
) -> list[tuple[int, int]]:
    """The indices of each pair of an item of `left` and one of `right` that share a channel."""
    (left_signs, left_owners), (right_signs, right_owners) = _signs(left), _signs(right)
    left_sizes, right_sizes = np.abs(left_signs).sum(1), np.abs(right_signs).sum(1)
    pairs: set[tuple[int, int]] = set()
    for first in range(0, len(left_signs), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        sizes = left_sizes[rows, None]
        common = np.minimum(sizes, right_sizes)
        differing = (common - np.abs(left_signs[rows] @ right_signs.T)) / 2
        near = (common >= _ENOUGH_BITS) & (differing <= _MAX_DIFFERING * common)
        row, column = np.nonzero(near | ((sizes == right_sizes) & (differing == 0)))
        pairs |= {
            (left_owners[first + i], right_owners[j]) for i, j in zip(row, column, strict=True)
        }
    return sorted(pairs)


def _rises(channel: NDArray[np.floating], fs: float) -> NDArray[np.bool_]:
    """From the channel's first change on, in whole bytes."""
    changes = np.abs(np.diff(channel)) > 0
    if not changes.any():
        return np.zeros(0, bool)
    # Whole seconds are skipped, so that rounding does not move the start.
    start = round(int(changes.argmax() / fs) * fs)
    samples = channel[start : start + int((_BITS / _BITS_PER_S + 1) * fs)].astype(np.float64)
    time_s, known = np.arange(len(samples)) / fs, np.isfinite(samples)
    count = min(int(time_s[-1] * _BITS_PER_S) - 1, _BITS) // 8 * 8
    if count <= 0 or not known.any():
        return np.zeros(0, bool)
    samples = np.interp(time_s, time_s[known], samples[known] - samples[known][0])
    integral = samples.cumsum() - samples / 2
    sums = np.diff(np.interp(np.arange(count + 2) / _BITS_PER_S, time_s, integral))
    return np.diff(sums) > 1e-9 * np.abs(sums).max()


def _signs(items: Sequence[Sequence[str]]) -> tuple[NDArray[np.float32], list[int]]:
    """A row of 1 and -1 for each channel, padded with zeros, and the item that it belongs to."""
    owners = [number for number, texts in enumerate(items) for _ in texts]
    signs = np.zeros((len(owners), _BITS), np.float32)
    for row, text in zip(signs, (text for texts in items for text in texts), strict=True):
        bits = np.unpackbits(np.frombuffer(b64decode(text), np.uint8))[:_BITS]
        row[: len(bits)] = 2.0 * bits - 1
    return signs, owners
