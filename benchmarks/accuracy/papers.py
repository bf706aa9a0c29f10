"""What the papers report beyond a mean error: TSCM over seeds, TifMA's usability, CARMA's rate.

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
from ppgtorch.evaluation.published import PAPERS
from ppgtorch.evaluation.scores import overall
from ppgtorch.methods.spec import choose


def run(items: list[Labelled], name: str, **config: object) -> list[Outcome]:
    choice = choose(name, causal=name != "tifma", config=config)
    return [predict(item, choice, CPU) for item in items]


def tscm_seeds(running: list[Labelled]) -> str:
    seeds = [run(running, "tscm", seed=seed) for seed in range(1, 6)]
    paper = PAPERS["tscm"].columns["TSCM paper"]
    parts = [
        (name, "mae_bpm", slice(n, n + 1), error) for n, (name, error) in enumerate(paper.items())
    ]
    parts += [("Mean", "mae_bpm", slice(None), 2.21), ("r", "pearson_r", slice(None), 0.995)]
    rows = []
    for title, score, part, published in parts:
        values, style = (
            [overall(seed[part])[score] for seed in seeds],
            ".3f" if title == "r" else ".2f",
        )
        spread = f"{min(values):{style}} to {max(values):{style}}"
        rows.append(
            {
                "Recording": title,
                "Paper": cell(published, style),
                "Ours": cell(values[0], style),
                "Five seeds": spread,
            }
        )
    return markdown_table(rows)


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
    print(
        tscm_seeds(spc[:12]),
        markdown_table([usability("SPC", spc), usability("BAMI-1", bami)]),
        sep="\n\n",
    )
    for rate_hz in (12.5, 125):
        error = overall(run(spc[:12], "carma", table="running", rate_hz=rate_hz))["mae_bpm"]
        print(f"CARMA's running table with its matrices at {rate_hz:g} Hz: {error:.2f} bpm")
