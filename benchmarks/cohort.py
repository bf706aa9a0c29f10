"""`run` from files to files: many short ones, one long one, and two workers."""

import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import ppgtorch
from benchmarks.harness.bench import Bench
from benchmarks.harness.figure import Figure
from benchmarks.harness.files import write_repeated
from benchmarks.harness.memory import isolated

DAY_S = 86400


def measure(bench: Bench) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)

        def cost(count: int, duration_s: float, **options: Any) -> tuple[float, float]:
            """Seconds and peak MB, for so many Parquet files at 64 Hz with an accelerometer."""
            for name in ("in", "out"):
                shutil.rmtree(root / name, ignore_errors=True)
            (root / "in").mkdir()
            write_repeated(root / "in" / "0.parquet", duration_s)
            for copy in range(1, count):
                (root / "in" / f"{copy}.parquet").hardlink_to(root / "in" / "0.parquet")
            return isolated(_timed_run, root, options | {"device": bench.device})

        # In turn and at their best, so that a busy moment does not decide the ratio.
        turns = [(cost(100, 300), cost(1000, 300), cost(1, 300_000)) for _ in range(3)]
        few, many, one = map(min, zip(*turns, strict=True))
        yield Figure(
            "1,000 five-minute files, against one as long",
            one[0] / many[0],
            "times as fast",
            at_least=0.7,
        )
        yield from _growth("files", few, many)
        part, week = cost(1, 0.7 * DAY_S), cost(1, 7 * DAY_S)
        yield Figure("Seven days in one file", week[1], "MB", at_most=2000)
        yield from _growth("length", part, week)
        yield Figure("  1,000 person-days at that pace", week[0] / 7 * 1000 / 3600, "core-hours")
        part, day = (cost(1, share * DAY_S, method="carma") for share in (0.1, 1))
        yield Figure("CARMA on 24 hours", day[1], "MB", at_most=1500)
        yield Figure("  against 2.4 hours", day[0] / part[0], "times the time", at_most=11)
        alone, results = cost(48, DAY_S / 4, workers=1)[0], _windows(root)
        both = cost(48, DAY_S / 4, workers=2)[0]
        yield Figure(
            "Two workers against one, on 12 days", alone / both, "times as fast", at_least=1.7
        )
        yield Figure(
            "  files that differ", len(results.items() - _windows(root).items()), at_most=0
        )


def _growth(what: str, small: tuple[float, float], large: tuple[float, float]) -> Iterator[Figure]:
    yield Figure(f"  ten times the {what}", large[0] / small[0], "times the time", at_most=11)
    yield Figure(f"  ten times the {what}", large[1] / small[1], "times the memory", at_most=1.2)


def _timed_run(root: Path, options: dict[str, Any]) -> float:
    run, began = ppgtorch.run, time.perf_counter()
    summary = run(root / "in", root / "out", format="parquet", quiet=True, **options)
    assert (summary.status == "ok").all(), summary.error.dropna().iloc[0]
    return time.perf_counter() - began


def _windows(root: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in (root / "out").glob("*.windows.parquet")}
