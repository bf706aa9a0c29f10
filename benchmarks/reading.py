"""A 24-hour CSV at 64 Hz with an accelerometer: reading it, and its report."""

import io
import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pyarrow
import pyarrow.csv

import ppgtorch
from benchmarks.harness.bench import Bench
from benchmarks.harness.figure import Figure
from benchmarks.harness.files import write_repeated
from benchmarks.harness.timing import Job, race
from ppgtorch.report.page import render_page

RELEASED = "591a843"
_READER = """
import sys, time, pyarrow, ppgtorch
pyarrow.set_cpu_count(1)
for line in sys.stdin:
    start = time.process_time()
    ppgtorch.read(line.strip())
    print(time.process_time() - start, flush=True)
"""


def measure(bench: Bench) -> Iterator[Figure]:
    pyarrow.set_cpu_count(bench.threads)
    with tempfile.TemporaryDirectory() as folder:
        path = write_repeated(Path(folder, "day.csv"), 86400)
        short = write_repeated(Path(folder, "short.csv"), 300)
        if released := _checkout(Path(folder, "released")):
            for name, file, turns in (("5 minutes", short, 200), ("24 hours", path, 6)):
                ratio = _time_against(released, file, turns)
                yield Figure(f"{name} against {RELEASED}", ratio, "times the time", at_most=1)
        seconds = race(
            {
                "ours": Job(lambda: ppgtorch.read(path)),
                "arrow": Job(lambda: pyarrow.csv.read_csv(path)),
            }
        )
        yield Figure("read", seconds["ours"], "s")
        yield Figure(
            "  against pyarrow's reader alone",
            seconds["ours"] / seconds["arrow"],
            "times the time",
            at_most=1.5,
        )
        result = ppgtorch.analyze(ppgtorch.read(path), signal=True, device=bench.device)
        yield Figure("Its report", len(render_page(result)) / 1e6, "MB", at_most=15)


def _checkout(folder: Path) -> Path | None:
    """The released package, from git; None in a copy without its history."""
    command = ["git", "archive", "--format=zip", RELEASED, "ppgtorch"]
    try:
        packed = subprocess.run(
            command, cwd=Path(__file__).parents[1], capture_output=True, check=True
        )
    except (OSError, subprocess.CalledProcessError):
        return None
    zipfile.ZipFile(io.BytesIO(packed.stdout)).extractall(folder)
    return folder


def _time_against(released: Path, path: Path, turns: int) -> float:
    """The median ratio of CPU times, as a process of each version reads the file in turn."""
    with ExitStack() as stack:
        readers = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-c", _READER],
                    cwd=root,
                    env=os.environ | {"PYTHONPATH": str(root)},
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                )
            )
            for root in (Path(ppgtorch.__file__).parents[1], released)
        ]

        def seconds(reader: "subprocess.Popen[str]") -> float:
            assert reader.stdin and reader.stdout
            print(path, file=reader.stdin, flush=True)
            return float(reader.stdout.readline())

        ours, theirs = np.array([[seconds(each) for each in readers] for _ in range(turns + 1)])[
            1:
        ].T
    return float(np.median(ours / theirs))
