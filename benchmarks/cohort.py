"""`run` from files to files: many short ones, one long one, and two workers."""

import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import ppgtorch
from benchmarks.harness.bench import Bench
from benchmarks.harness.figure import Figure
from benchmarks.harness.files import write_repeated
from benchmarks.harness.memory import isolated

DAY_S = 86400

Cost = tuple[float, float]
"""Seconds, and peak MB."""


def measure(bench: Bench) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)

        def cost(count: int, duration_s: float, format: str = "parquet", **options: Any) -> Cost:
            """For so many files at 64 Hz with an accelerometer, read and written in one format."""
            for name in ("in", "out"):
                shutil.rmtree(root / name, ignore_errors=True)
            (root / "in").mkdir()
            first = write_repeated(root / "in" / f"0.{format}", duration_s)
            for copy in range(1, count):
                first.with_stem(str(copy)).hardlink_to(first)
            return isolated(_timed_run, root, options | {"format": format, "device": bench.device})

        few, many, one, many_csv, one_csv = _best(
            lambda: (
                cost(100, 300),
                cost(1000, 300),
                cost(1, 300_000),
                cost(1000, 300, "csv"),
                cost(1, 300_000, "csv"),
            )
        )
        for label, short, long in (
            ("1,000 five-minute files, against one as long", many, one),
            ("  as CSV", many_csv, one_csv),
        ):
            yield Figure(label, long[0] / short[0], "times as fast", at_least=0.7)
        yield from _growth("files", few, many)
        part, week = cost(1, 0.7 * DAY_S), cost(1, 7 * DAY_S)
        yield Figure("Seven days in one file", week[1], "MB", at_most=2000)
        yield from _growth("length", part, week)
        yield Figure("  1,000 person-days at that pace", week[0] / 7 * 1000 / 3600, "core-hours")
        part, day = (cost(1, share * DAY_S, method="carma") for share in (0.1, 1))
        yield Figure("CARMA on 24 hours", day[1], "MB", at_most=1500)
        yield Figure("  against 2.4 hours", day[0] / part[0], "times the time", at_most=11)
        outputs = []

        def shared(workers: int) -> Cost:
            taken = cost(80, DAY_S / 4, workers=workers)
            outputs.append(_windows(root))
            return taken

        alone, both = _best(lambda: (shared(1), shared(2)))
        yield Figure(
            "Two workers against one, on 20 days", alone[0] / both[0], "times as fast", at_least=1.7
        )
        differing = max(len(outputs[0].items() - other.items()) for other in outputs)
        yield Figure("  files that differ", differing, at_most=0)


def _best(turn: Callable[[], tuple[Cost, ...]]) -> Iterator[Cost]:
    """Each at its best of three turns, so that a busy moment does not decide a ratio."""
    return map(min, zip(*(turn() for _ in range(3)), strict=True))


def _growth(what: str, small: Cost, large: Cost) -> Iterator[Figure]:
    yield Figure(f"  ten times the {what}", large[0] / small[0], "times the time", at_most=11)
    yield Figure(f"  ten times the {what}", large[1] / small[1], "times the memory", at_most=1.2)


def _timed_run(root: Path, options: dict[str, Any]) -> float:
    run, began = ppgtorch.run, time.perf_counter()
    summary = run(root / "in", root / "out", quiet=True, **options)
    assert (summary.status == "ok").all(), summary.error.dropna().iloc[0]
    return time.perf_counter() - began


def _windows(root: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in (root / "out").glob("*.windows.parquet")}
