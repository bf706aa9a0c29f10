"""A result as a matplotlib figure."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ppgtorch.grid import HOP_S, WINDOW_S
from ppgtorch.report.colours import BLUE, GREY, ORANGE
from ppgtorch.report.spectrogram import EXTENT_BPM, spectrogram
from ppgtorch.results.result import Result

_MOST_POINTS = 40_000


def plot_result(result: Result) -> Figure:
    recording, windows = result.recording, result.windows
    heights = [1, 2] + [0.7] * bool(windows.spo2_pct.notna().any())
    figure, axes = plt.subplots(
        len(heights),
        sharex=True,
        figsize=(11, 2 * sum(heights)),
        height_ratios=heights,
        layout="constrained",
    )
    mode = "causal" if result.provenance["causal"] else "offline"
    figure.suptitle(f"{recording.name}: {result.provenance['method']}, {mode}", parse_math=False)
    _signal(axes[0], result)
    _rate(axes[1], result)
    if len(axes) > 2:
        axes[2].plot(
            windows.start_s + WINDOW_S / 2, windows.spo2_pct, ".-", color=BLUE, markersize=3
        )
        axes[2].set_ylabel("SpO2, %")
    axes[-1].set(xlabel="Time, s", xlim=(0, recording.duration_s))
    return figure


def _signal(axes: Axes, result: Result) -> None:
    recording = result.recording
    axes.plot(*_thinned(recording.ppg[0], recording.fs), color=GREY, linewidth=0.5, label="raw")
    if result.signal is not None:
        cleaned = result.signal.iloc[:, 1].to_numpy()
        axes.plot(*_thinned(cleaned, recording.fs), color=BLUE, linewidth=0.5, label="cleaned")
    if spans := [(start, end - start) for start, end in result.artifacts.to_numpy()]:
        height = axes.get_xaxis_transform()
        axes.broken_barh(spans, (0, 1), transform=height, fc=ORANGE, alpha=0.15, label="artifact")
    axes.set_ylabel(recording.channels[0], parse_math=False)
    axes.legend(loc="upper left", ncols=3, fontsize="small")


def _rate(axes: Axes, result: Result) -> None:
    windows = result.windows
    middle_s = (windows.start_s + WINDOW_S / 2).to_numpy()
    extent = (middle_s[0] - HOP_S / 2, middle_s[-1] + HOP_S / 2, *EXTENT_BPM)
    image = spectrogram(result.recording).T
    axes.imshow(image, "Greys", origin="lower", aspect="auto", extent=extent, vmin=0, vmax=1.7)
    axes.set(ylabel="Heart rate, bpm", ylim=EXTENT_BPM)
    if windows.hr_bpm.isna().all():
        return
    if windows.hr_low_bpm.notna().any():
        low, high = windows.hr_low_bpm, windows.hr_high_bpm
        axes.fill_between(middle_s, low, high, fc=BLUE, alpha=0.25, label="90% interval")
    axes.plot(
        middle_s, windows.hr_bpm, color=BLUE, marker="o" * (len(windows) < 5), label="heart rate"
    )
    if (doubtful := ~windows.usable.fillna(True).to_numpy(bool)).any():
        axes.plot(
            middle_s[doubtful], windows.hr_bpm[doubtful], ".", color=ORANGE, label="not usable"
        )
    axes.legend(loc="upper left", ncols=4, fontsize="small")


def _thinned(values: NDArray[Any], fs: float) -> tuple[NDArray[Any], NDArray[Any]]:
    """Times and values; for a long signal, the least and greatest of each stretch."""
    if len(values) <= _MOST_POINTS:
        return np.arange(len(values)) / fs, values
    edges = np.linspace(0, len(values), _MOST_POINTS // 2, endpoint=False).astype(int)
    extremes = [extreme.reduceat(values, edges) for extreme in (np.fmin, np.fmax)]
    return np.repeat(edges, 2) / fs, np.stack(extremes, axis=1).ravel()
