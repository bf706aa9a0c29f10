"""The beat and breathing networks learn from random weights, through `train`."""

import numpy as np
import pandas as pd

from ppgtorch import simulate
from ppgtorch.training.run import train


def test_a_new_beat_network_learns_to_find_beats(tmp_path):
    people = {"duration_s": 60, "fs": 25, "motion": "none", "hr_bpm": [60, 100]}
    config = {
        "task": "beats",
        "output": str(tmp_path),
        "data": [{"simulate": people | {"recordings": 6}}],
        "test": [{"simulate": people | {"recordings": 2, "seed": 50}}],
        "settings": {"examples": 600, "batch_size": 4},
        "trainer": {"max_epochs": 1, "precision": "bf16-mixed"},
    }
    assert train(config).summary.beat_f1.item() > 0.9


def test_a_new_breathing_network_learns_the_rate(tmp_path):
    for person, per_min in enumerate([9, 13, 18, 23, 16]):
        folder = tmp_path / ("test" if person == 4 else "data")
        folder.mkdir(exist_ok=True)
        ppg = simulate(125, 25, seed=person, channels=1, motion="none", hr_bpm=85).recording.ppg[0]
        time_s = np.arange(len(ppg)) / 25
        breath = np.sin(2 * np.pi * per_min / 60 * time_s)
        ppg = (ppg - ppg.mean()) * (1 + 0.3 * breath) + 2 * ppg.std() * breath
        pd.DataFrame({"time_s": time_s, "ppg": ppg}).to_csv(folder / f"p{person}.csv", index=False)
        labels = pd.DataFrame({"time_s": range(125), "breaths_per_min": per_min})
        labels.to_csv(folder / f"p{person}.reference.csv", index=False)
    config = {
        "task": "breathing",
        "output": str(tmp_path / "run"),
        "data": [{"dataset": str(tmp_path / "data")}],
        "test": [{"dataset": str(tmp_path / "test")}],
        "settings": {"examples": 1200, "batch_size": 8},
        "trainer": {"max_epochs": 1},
    }
    assert train(config).summary.breaths_mae_per_min.item() < 1
