"""Input files of any length."""

from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

from ppgtorch.data.simulator import simulate

FS = 64


def write_repeated(path: Path, duration_s: float) -> Path:
    """A simulated hour of one PPG channel and an accelerometer, over and over, as CSV or Parquet."""
    motion = ["none", "walking", "running"]
    hour = simulate(min(duration_s, 3600), FS, channels=1, motion=motion).recording
    assert hour.acc is not None
    values = np.vstack([hour.ppg, hour.acc]).round(3)
    rows = dict(zip(("ppg", "acc_x", "acc_y", "acc_z"), values, strict=True))
    schema = pa.schema(dict.fromkeys(("time_s", *rows), pa.float64()))
    samples = round(duration_s * FS)
    open_writer = csv.CSVWriter if path.suffix == ".csv" else parquet.ParquetWriter
    with open_writer(path, schema) as writer:
        for first in range(0, samples, hour.samples):
            time_s = (first + np.arange(hour.samples)) / FS
            writer.write_table(pa.table({"time_s": time_s} | rows).slice(0, samples - first))
    return path
