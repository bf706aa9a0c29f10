"""Finding and naming the inputs of a folder with a PPG file and an accelerometer file a person."""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.harness.bench import Bench
from benchmarks.harness.figure import Figure
from benchmarks.harness.timing import Job, race
from ppgtorch.cohort.folder import Folder
from ppgtorch.cohort.inputs import gather
from ppgtorch.cohort.naming import name_inputs
from ppgtorch.io.inputs import find_inputs

FEW, MANY = 1_000, 10_000


def measure(bench: Bench) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as root:
        for people in (FEW, MANY):
            (folder := Path(root, str(people))).mkdir()
            for person in range(people):
                for sensor in ("ppg", "acc"):
                    (folder / f"p{person:05}_{sensor}.csv").touch()

        def listed(people: int) -> None:
            assert len(find_inputs(f"{root}/{people}")) == people

        def planned(people: int) -> None:
            found = gather([f"{root}/{people}"], {}, None)
            assert len(name_inputs(found.inputs, Folder(f"{root}/out"), (), {})) == people

        steps = ("Listing", listed, 11), ("Listing, stamping and naming", planned, None)
        for label, step, target in steps:
            seconds = race({str(n): _as_long(step, n) for n in (FEW, MANY)}, repeats=5)
            few, many = seconds.values()
            yield Figure(f"{label} {MANY:,} people's files", many, "s")
            yield Figure(f"  against {FEW:,}", many / few, "times the time", at_most=target)


def _as_long(step: Callable[[int], None], people: int) -> Job:
    """The small folder is listed ten times a turn, as a short turn escapes other load more often."""
    times = MANY // people

    def repeated() -> None:
        for _ in range(times):
            step(people)

    return Job(repeated, times)
