"""What the command takes for 1,000 person-days from files to files, against the first release."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.harness.bench import Bench
from benchmarks.harness.figure import Figure
from benchmarks.harness.files import FS, write_cohort
from benchmarks.harness.runs import DAY_S, command_worker
from benchmarks.harness.timing import race
from benchmarks.harness.worker import RELEASED, ROOT, released_checkout
from benchmarks.methods import FRACTION_KEPT, MEASURED_FS

OVER_RELEASED = 1.6
_KEPT = FRACTION_KEPT * OVER_RELEASED
COHORTS = {
    "Parquet, a day a file": (1, DAY_S, "parquet", FS, OVER_RELEASED),
    "Parquet, five minutes a file": (96, 300, "parquet", FS, _KEPT),
    f"Parquet, eight hours a file, at {MEASURED_FS} Hz": (
        1,
        DAY_S / 3,
        "parquet",
        MEASURED_FS,
        _KEPT,
    ),
    "CSV, eight hours a file": (1, DAY_S / 3, "csv", FS, None),
}
"""The files that are timed, their length, format and rate, and the least gain over the release."""


def measure(bench: Bench) -> Iterator[Figure]:
    with ExitStack() as stack:
        root = Path(stack.enter_context(TemporaryDirectory()))
        checkouts = {"ours": ROOT, RELEASED: released_checkout(root / "released")}
        commands = {
            version: stack.enter_context(command_worker(checkout))
            for version, checkout in checkouts.items()
            if checkout
        }
        jobs = {}
        for number, (name, (count, duration_s, format, fs, _)) in enumerate(COHORTS.items()):
            folder = write_cohort(root / str(number), count, duration_s, format, fs)
            options = ["--format", format, "--device", bench.device]
            for version, command in commands.items():
                jobs[name, version] = command.job(
                    folder, *options, items=count * duration_s / DAY_S
                )
        day_s = race(jobs, bench.rounds(5))
    for name, (*_, target) in COHORTS.items():
        ours_s = day_s[name, "ours"]
        yield Figure(name, ours_s, "s", column="A day takes")
        yield Figure(name, 1000 * ours_s / 3600, "hours", column="1,000 person-days")
        if RELEASED in commands:
            yield Figure(
                name, day_s[name, RELEASED] / ours_s, "x", target, column=f"Against {RELEASED}"
            )
