"""What the papers report beyond a mean error: TifMA's usability.

python -m benchmarks.accuracy.papers ../shared/data
"""

import sys
from pathlib import Path

import numpy as np

from benchmarks.accuracy.folds import CPU
from ppgtorch.data.datasets import load_dataset
from ppgtorch.data.labelled import Labelled
from ppgtorch.evaluation.agreement import paired_windows
from ppgtorch.evaluation.markdown import cell, markdown_table
from ppgtorch.evaluation.outcome import Outcome, predict
from ppgtorch.methods.spec import choose


def run(items: list[Labelled], name: str, **config: object) -> list[Outcome]:
    choice = choose(name, causal=name != "tifma", config=config)
    return [predict(item, choice, CPU) for item in items]


def usability(name: str, items: list[Labelled]) -> dict[str, str]:
    """By the paper's rule a window is usable if its rate is within 5 bpm of the ECG's."""
    windows = paired_windows(run(items, "tifma"), "hr_bpm")
    truly = (windows.estimate - windows.reference).abs() <= 5
    shares = {
        "Accuracy": np.mean(truly == windows.usable),
        "Sensitivity": windows.usable[truly].mean(),
        "Specificity": 1 - windows.usable[~truly].mean(),
        "Calling all usable": truly.mean(),
    }
    return {"Data": name} | {title: cell(share) for title, share in shares.items()}


if __name__ == "__main__":
    spc, bami = (load_dataset(Path(sys.argv[1], name)) for name in ("spc2015", "bami1"))
    print(markdown_table([usability("SPC", spc), usability("BAMI-1", bami)]))
