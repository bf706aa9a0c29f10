"""Splitting a labelled recording into its pulse and the rest, so that the two can be recombined."""

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from ppgtorch.data.labelled import Labelled
from ppgtorch.functional.filters import band_pass
from ppgtorch.functional.resampling import resample
from ppgtorch.grid import HOP_S, WINDOW_S

FS = 50.0
"""Rate of the parts: high enough for linear interpolation to stretch them cleanly."""


def separate(item: Labelled) -> dict[str, NDArray[np.float32]]:
    """`pulse` and `motion`, which sum to the band-passed PPG, with `acc` and `hr_bpm`.

    Each channel's pulse has a median amplitude of one. Where the clean signal is not known, the
    pulse is what lies along the first three harmonics of the labelled rate.
    """
    assert item.hr_bpm is not None
    recording = item.recording
    ppg = banded(recording.ppg, recording.fs)
    if item.clean is None:
        pulse = _along_harmonics(np.nan_to_num(ppg), item.hr_bpm)
    else:
        pulse = np.nan_to_num(banded(item.clean, recording.fs))
    amplitude = np.median(gaussian_filter1d(pulse**2, FS)[:, ::10], axis=1, keepdims=True) ** 0.5
    scale = 1 / np.where(amplitude > 0, amplitude, 1)
    parts = {"pulse": pulse * scale, "motion": (ppg - pulse) * scale, "hr_bpm": item.hr_bpm}
    if recording.acc is not None:
        acc = np.nan_to_num(banded(recording.acc, recording.fs))
        parts["acc"] = acc / (acc.std() or 1)
    return {name: values.astype(np.float32) for name, values in parts.items()}


def banded(signal: NDArray[np.floating], fs: float) -> NDArray[np.float64]:
    """Without drift, and with nothing that would alias when sped up. Gaps stay gaps."""
    known, index = np.isfinite(signal), np.arange(signal.shape[1])
    bridged = np.stack(
        [
            np.interp(index, index[good], row[good]) if good.any() else np.zeros(len(row))
            for row, good in zip(signal, known, strict=True)
        ]
    )
    centred = torch.from_numpy(bridged - bridged[:, :1])
    passed = resample(band_pass(centred, fs, 0.12, 8.5), fs, FS).numpy()
    nearest = np.minimum(np.round(np.arange(passed.shape[1]) * fs / FS).astype(int), index[-1])
    return np.where(known[:, nearest], passed, np.nan)


def _along_harmonics(ppg: NDArray[np.float64], hr_bpm: NDArray[np.float64]) -> NDArray[np.float64]:
    known = np.flatnonzero(np.isfinite(hr_bpm))
    if not len(known):
        return np.zeros_like(ppg)
    rate_hz = np.interp(np.arange(ppg.shape[1]) / FS, HOP_S * known + WINDOW_S / 2, hr_bpm[known])
    phase = 2 * np.pi * np.cumsum(rate_hz / 60) / FS
    pulse = np.zeros_like(ppg)
    for harmonic in (1, 2, 3):
        carrier = np.exp(1j * harmonic * phase)
        pulse += 2 * (gaussian_filter1d(ppg / carrier, 1.2 * FS, truncate=3) * carrier).real
    return pulse
