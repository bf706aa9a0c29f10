"""`auto` with beats and epochs of a minute, against NeuroKit2 and against itself without them."""

from collections.abc import Iterator

from benchmarks import peers
from benchmarks.harness.bench import Bench
from benchmarks.harness.figure import Figure
from benchmarks.harness.timing import Job, compare


def measure(bench: Bench) -> Iterator[Figure]:
    hour = bench.recording(3600)
    against: dict[str, tuple[Job, float | None]] = {
        "NeuroKit2": (peers.neurokit(bench.recording(300)), 25),
        "auto without them": (bench.analysis(hour), None),
    }
    ours = bench.analysis(hour, beats=True, epochs=60)
    yield from compare("auto with beats and epochs", ours, against, repeats=7)
