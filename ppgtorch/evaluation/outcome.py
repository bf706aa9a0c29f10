"""What a method made of a labelled recording."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from ppgtorch.data.labelled import Labelled
from ppgtorch.grid import window_count
from ppgtorch.methods.blocks import run_blocks
from ppgtorch.methods.catalog import Choice

_SCORED = ("hr_bpm", "hr_low_bpm", "hr_high_bpm", "usable", "spo2_pct", "activity", "corruption")


@dataclass(frozen=True, eq=False)
class Outcome:
    """Labels, and estimates under the names of `Estimate`, with `activity` as class names."""

    item: Labelled
    estimates: dict[str, NDArray[Any]]


def predict(item: Labelled, choice: Choice, device: torch.device) -> Outcome:
    """Run a method on the recording alone: it is shown no label. Without a window, it is not run."""
    recording = item.recording
    if not window_count(recording.samples, recording.fs):
        return Outcome(item, {})
    method = choice.build(recording.fs, device)
    parts = [
        {name: part.values[name] for name in _SCORED if name in part.values}
        for part in run_blocks(method, recording, device)
    ]
    estimates = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    if "activity" in estimates:
        estimates["activity"] = np.array([*method.activities, ""])[estimates["activity"]]
    return Outcome(item, estimates)
