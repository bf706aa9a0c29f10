"""The five papers on one window. `ppg` is (channels, time) and `acc` (3, time)."""

import numpy as np
from scipy import signal
from sklearn.decomposition import FastICA

from benchmarks.plain.steps import Array, band_pass, component, hankel, peak_hz


def carma(ppg: Array, acc: Array, fs: float) -> float:
    lags = round(3.2 * fs)
    matrix = np.hstack([hankel(axis, lags) for axis in band_pass(acc, fs, 0.4, 4)])
    motion = np.array(
        [peak_hz(u, fs) for u in np.linalg.svd(matrix, full_matrices=False)[0].T[:10]]
    )
    found = []
    for channel in band_pass(ppg, fs, 0.4, 4):
        left = np.linalg.svd(hankel(channel, lags), full_matrices=False)[0]
        hz = np.array([peak_hz(u, fs) for u in left.T[:14]])
        found.append(hz[np.argmax(np.abs(hz[:, None] - motion).min(1) > 0.05)])
    return 60 * found[0]


def tifma(ppg: Array, acc: Array, fs: float) -> float:
    """VFCDM, and the three features of the middle 4 s."""
    x, time_s = band_pass(ppg[0], fs, 0.5, 10), np.arange(ppg.shape[1]) / fs
    wide, narrow = (signal.firwin(round(3 * fs) | 1, hz, fs=fs) for hz in (0.25, 0.125))
    grid, middle = np.arange(0, 10, 0.025), np.flatnonzero((time_s >= 2) & (time_s < 6))
    spectrum = np.zeros((len(grid), len(middle)))
    for centre_hz in 0.5 * np.arange(1, 19):
        phase = 2 * np.pi * centre_hz * time_s
        for taps in (wide, narrow):
            base = signal.convolve(x * np.exp(-1j * phase), taps, "same")
            phase = phase + np.unwrap(np.angle(base))
        rows = np.searchsorted(grid, np.gradient(phase)[middle] * fs / (2 * np.pi)).clip(
            0, len(grid) - 1
        )
        spectrum[rows, np.arange(len(middle))] = np.abs(base[middle]) ** 2
    f1 = max(np.arange(0.6, 3.3, 0.1), key=lambda f: spectrum[np.abs(grid - f) <= 0.2].sum())
    bands = [spectrum * (np.abs(grid - n * f1) <= 0.2)[:, None] for n in (1, 2, 3)]
    traces = [grid[band.argmax(0)] for band in bands]
    beats = signal.find_peaks(x, distance=0.25 * fs, height=0)[0]
    features = (
        (spectrum.sum() - sum(band.max(0).sum() for band in bands)) / bands[0].sum(),
        sum(np.abs(traces[n] - (n + 1) * traces[0]).mean() for n in (1, 2)),
        np.abs(traces[0] - np.median(fs / np.diff(beats))).mean(),
    )
    return float(60 * np.median(traces[0])) if np.isfinite(features).all() else np.nan


def tscm(ppg: Array, acc: Array, fs: float) -> float:
    joint = np.vstack([ppg, acc])
    joint = signal.savgol_filter(joint, round(fs / 4) | 1, 2) - signal.savgol_filter(
        joint, round(3 * fs) | 1, 2
    )
    joint /= joint.std(1, keepdims=True)
    size, reach, lags = np.linalg.norm(joint[-3:], axis=0), round(0.12 * fs), round(4 * fs)
    for row in joint[:-3]:
        row[:] = np.roll(row, max(range(-reach, reach + 1), key=lambda k: np.roll(row, k) @ size))
    matrix, own = np.vstack([hankel(row, lags) for row in joint]), len(ppg) * lags
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    pulse = np.zeros(ppg.shape[1])
    for u, value, v in zip(left.T[:24], values, right, strict=False):
        a, b = u[:own] @ matrix[:own], u[own:] @ matrix[own:]
        if b @ b < 0.25 * (a @ a + b @ b + 2 * abs(a @ b)):
            pulse += component(u[:lags], value, v)
    hz = peak_hz(pulse, fs)
    turn = np.exp(2j * np.pi * hz / fs)
    trajectory = np.convolve(pulse, turn ** np.arange(round(2 * fs)), "valid")
    variance = 1.0
    for n in range(1, len(trajectory)):
        gain = variance / (variance + 1)
        trajectory[n] = (1 - gain) * turn * trajectory[n - 1] + gain * trajectory[n]
        variance = gain + 0.005
    return float(60 * np.diff(np.unwrap(np.angle(trajectory))).mean() * fs / (2 * np.pi))


def ica(ppg: Array, acc: Array, fs: float) -> float:
    passed = band_pass(ppg, fs, 0.4, 10)
    sources = FastICA(len(ppg), random_state=0).fit_transform(passed.T).T
    hz, spectra = (
        np.fft.rfftfreq(4096, 1 / fs),
        np.abs(np.fft.rfft(np.vstack([passed[:1], sources]), 4096)),
    )
    spectrum = spectra[1 + np.corrcoef(spectra)[0, 1:].argmax()]
    f1 = hz[(spectrum * (hz > 0.5) * (hz < 5)).argmax()]
    centres = [hz[(spectrum * (np.abs(hz - n * f1) < 0.3)).argmax()] for n in (1, 2, 3)]
    taps = sum(
        signal.firwin(round(10 * fs) | 1, [c - 0.3, c + 0.3], pass_zero=False, fs=fs)
        for c in centres
    )
    wave = np.mean([signal.convolve(row, taps, "same") for row in passed], axis=0)
    return float(60 * fs / np.diff(signal.find_peaks(wave, distance=0.6 * fs / f1)[0]).mean())


def imar(ppg: Array, acc: Array, fs: float) -> float:
    """Each channel is its own clean stretch, which saves the plain version one SVD."""

    def decompose(x: Array, lags_s: float, rank: int) -> list[Array]:
        left, values, right = np.linalg.svd(hankel(x, round(lags_s * fs)), full_matrices=False)
        return [component(left[:, k], values[k], right[k]) for k in range(rank)]

    rebuilt = np.zeros_like(ppg)
    for total, channel in zip(rebuilt, band_pass(ppg, fs, 0.5, 5), strict=True):
        for wave in [w for w in decompose(channel, 3.6, 14) if 0.66 < peak_hz(w, fs) < 3][:4]:
            purer = wave
            for _ in range(4):
                purer = np.sum(decompose(purer, 2, 3), axis=0)
            total += purer * np.abs(wave).mean() / np.abs(purer).mean()
    return 60 * peak_hz(rebuilt[0], fs)
