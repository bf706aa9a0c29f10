"""A 24-hour CSV at 64 Hz with an accelerometer: reading it, and its report."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import pyarrow
import pyarrow.csv

import ppgtorch
from benchmarks.harness.bench import Bench
from benchmarks.harness.figure import Figure
from benchmarks.harness.files import write_repeated
from benchmarks.harness.timing import Job, race
from benchmarks.harness.worker import RELEASED, released_checkout, worker
from ppgtorch.report.page import render_page

_READER = "import pyarrow, ppgtorch; pyarrow.set_cpu_count(1); work = ppgtorch.read"


def measure(bench: Bench) -> Iterator[Figure]:
    pyarrow.set_cpu_count(bench.threads)
    with tempfile.TemporaryDirectory() as folder:
        path = write_repeated(Path(folder, "day.csv"), 86400)
        short = write_repeated(Path(folder, "short.csv"), 300)
        if released := released_checkout(Path(folder, "released")):
            with worker(_READER) as ours, worker(_READER, released) as theirs:
                for name, file, turns in (("5 minutes", short, 200), ("24 hours", path, 5)):
                    best = race({each: each.job(file) for each in (ours, theirs)}, turns)
                    ratio = best[ours] / best[theirs]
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
