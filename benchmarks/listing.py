"""Finding and naming the inputs of a folder with a PPG file and an accelerometer file a person."""

import tempfile
from collections.abc import Iterator
from functools import partial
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

        for label, step in (("Listing", listed), ("Listing, stamping and naming", planned)):
            seconds = race({str(n): Job(partial(step, n)) for n in (FEW, MANY)}, repeats=5)
            few, many = seconds.values()
            yield Figure(f"{label} {MANY:,} people's files", many, "s")
            yield Figure(f"  against {FEW:,}", many / few, "times the time", at_most=11)
