"""Writing recordings to files, and running the command on them."""

import subprocess
import sys

import numpy as np
import pandas as pd

import ppgtorch


def frame(recording):
    columns = {"time_s": np.arange(recording.samples) / recording.fs}
    columns |= dict(zip(recording.channels, recording.ppg, strict=True))
    if recording.acc is not None:
        columns |= dict(zip(("acc_x", "acc_y", "acc_z"), recording.acc, strict=True))
    return pd.DataFrame(columns).round(5)


def simulated_csv(path, duration_s=30, fs=25, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    truth = ppgtorch.simulate(duration_s, fs, **options)
    frame(truth.recording).to_csv(path, index=False)
    return truth


def command(*arguments):
    return [sys.executable, "-m", "ppgtorch", *map(str, arguments)]


def cli(*arguments, **options):
    return subprocess.run(command(*arguments), capture_output=True, text=True, **options)
