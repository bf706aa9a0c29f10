"""ICA's error in a recording's mean rate, which its paper reports, and by window."""

import sys
from collections.abc import Iterable

import numpy as np

import ppgtorch
from ppgtorch.data.datasets import load_dataset
from ppgtorch.data.labelled import Labelled
from ppgtorch.evaluation.markdown import markdown_table


def row(name: str, items: Iterable[Labelled]) -> dict[str, str]:
    of_mean, by_window = [], []
    for item in items:
        assert item.hr_bpm is not None
        hr_bpm = ppgtorch.analyze(item.recording, method="ica").windows.hr_bpm
        of_mean.append(100 * abs(hr_bpm.mean() / np.nanmean(item.hr_bpm) - 1))
        by_window.append((hr_bpm - item.hr_bpm).abs().mean())
    return {
        "Data": name,
        "Error of the mean rate": f"{np.mean(of_mean):.1f}%",
        "Median": f"{np.median(of_mean):.1f}%",
        "Worst": f"{np.max(of_mean):.1f}%",
        "By window, bpm": f"{np.mean(by_window):.2f}",
    }


if __name__ == "__main__":
    rows = [
        row(
            f"Simulated, {' then '.join(motion)}",
            (
                ppgtorch.simulate(120, 100, seed=seed, channels=3, motion=motion)
                for seed in range(100, 130)
            ),
        )
        for kind in ("rapid-shaking", "random-shaking")
        for motion in ([kind], ["none", kind])
    ]
    print(markdown_table(rows + [row(folder, load_dataset(folder)) for folder in sys.argv[1:]]))
