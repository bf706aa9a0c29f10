"""Write clean finger recordings with bursts of real motion, for the detectors to train on.

    python -m train.finger_motion ../shared/data runs/finger_motion

The motion comes from other sensors and people than that which the benchmarks score on.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy.real_motion import FINGERS, clean_fingers, desk_work, with_bursts
from ppgtorch.recording import stretches

SNR_DB = (-12.0, 3.0)

if __name__ == "__main__":
    data, folder = map(Path, sys.argv[1:])
    motions, rng = desk_work(data), np.random.default_rng(0)
    for name in FINGERS:
        (folder / name).mkdir(parents=True, exist_ok=True)
        for item in with_bursts(clean_fingers(data / name), motions, SNR_DB, rng):
            assert item.artifact is not None
            moved, path = item.recording, folder / name / item.recording.name
            table = {"time_s": np.arange(moved.samples) / moved.fs, "ppg": moved.ppg[0]}
            pd.DataFrame(table).to_parquet(f"{path}.parquet")
            marks = pd.DataFrame(stretches(item.artifact) / moved.fs, columns=["start_s", "end_s"])
            marks.to_csv(f"{path}.artifacts.csv", index=False)
