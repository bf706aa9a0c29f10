"""`run` from files to files: many short ones, and one long one."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.harness.bench import Bench
from benchmarks.harness.figure import Figure
from benchmarks.harness.runs import DAY_S, Cost, best_of_three, run_cost


def measure(bench: Bench) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        cost = partial(run_cost, Path(folder), device=bench.device)
        few, many, one, many_csv, one_csv = best_of_three(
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


def _growth(what: str, small: Cost, large: Cost) -> Iterator[Figure]:
    yield Figure(f"  ten times the {what}", large[0] / small[0], "times the time", at_most=11)
    yield Figure(f"  ten times the {what}", large[1] / small[1], "times the memory", at_most=1.2)
