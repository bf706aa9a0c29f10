"""`run` from files to files, timed in a fresh process."""

import shutil
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import ppgtorch
from benchmarks.harness.files import write_repeated
from benchmarks.harness.memory import isolated

DAY_S = 86400

Cost = tuple[float, float]
"""Seconds, and peak MB."""


def run_cost(
    root: Path, count: int, duration_s: float, format: str = "parquet", **options: Any
) -> Cost:
    """For so many files at 64 Hz with an accelerometer, from `root/in` to `root/out`."""
    shutil.rmtree(root, ignore_errors=True)
    (root / "in").mkdir(parents=True)
    first = write_repeated(root / "in" / f"0.{format}", duration_s)
    for copy in range(1, count):
        first.with_stem(str(copy)).hardlink_to(first)
    return isolated(_timed_run, root, options | {"format": format})


def best_of_three(turn: Callable[[], tuple[Cost, ...]]) -> Iterator[Cost]:
    """Each cost at its least, so that a busy moment does not decide a ratio."""
    return map(min, zip(*(turn() for _ in range(3)), strict=True))


def _timed_run(root: Path, options: dict[str, Any]) -> float:
    run, began = ppgtorch.run, time.perf_counter()
    summary = run(root / "in", root / "out", quiet=True, **options)
    assert (summary.status == "ok").all(), summary.error.dropna().iloc[0]
    return time.perf_counter() - began
