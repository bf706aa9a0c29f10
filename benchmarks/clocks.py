"""`run` on files whose clocks drift, against the same files with one clock."""

import shutil
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pyarrow as pa
import torch
from pyarrow import parquet

import ppgtorch
from benchmarks.harness.bench import Bench
from benchmarks.harness.figure import Figure
from benchmarks.harness.files import FS, write_repeated
from ppgtorch.engine import batcher
from ppgtorch.engine.chunks import Chunk
from ppgtorch.engine.signals import Signals

FILES, DURATION_S, DRIFT = 200, 300, 0.003
ROUNDS = 5


def measure(bench: Bench) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        table = parquet.read_table(write_repeated(root / "source.parquet", DURATION_S))
        drifts = {"one": np.zeros(FILES), "many": np.random.default_rng(0).uniform(-1, 1, FILES)}
        for name, drift in drifts.items():
            (root / name).mkdir()
            for number, fs in enumerate(FS * (1 + DRIFT * drift)):
                timed = table.set_column(0, "time_s", pa.array(np.arange(len(table)) / fs))
                parquet.write_table(timed, root / name / f"{number}.parquet")
        rounds = [[_cost(root / name, bench) for name in drifts] for _ in range(ROUNDS)]
    (one_s, one_batches), (many_s, many_batches) = np.min(rounds, axis=0)
    yield Figure(f"{FILES} five-minute files with one clock", one_batches, "batches")
    yield Figure(
        "  clocks up to 0.3% off", many_batches / one_batches, "times as many", at_most=1.2
    )
    yield Figure("  clocks up to 0.3% off", many_s / one_s, "times the time", at_most=1.15)


def _cost(inputs: Path, bench: Bench) -> tuple[float, int]:
    """Seconds and batches."""
    output = inputs.with_suffix(".out")
    sizes: list[int] = []
    collate = batcher.collate

    def counted(chunks: Sequence[Chunk], device: torch.device) -> Signals:
        sizes.append(len(chunks))
        return collate(chunks, device)

    # With one thread on the CPU, its time leaves out whatever else the machine is doing.
    clock = time.process_time if bench.device.type == "cpu" and bench.threads == 1 else time.time
    with patch.object(batcher, "collate", counted):
        began = clock()
        summary = ppgtorch.run(inputs, output, format="parquet", device=bench.device, quiet=True)
        seconds = clock() - began
    assert (summary.status == "ok").all(), summary.error.dropna().iloc[0]
    shutil.rmtree(output)
    return seconds, len(sizes)
