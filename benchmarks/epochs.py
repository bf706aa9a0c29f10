"""Beats and epochs: against NeuroKit2, and what they add to the time of `auto`."""

from collections.abc import Iterator

from benchmarks import peers
from benchmarks.harness.bench import Bench
from benchmarks.harness.figure import Figure
from benchmarks.harness.timing import race

OVER_NEUROKIT = 25
DATA_SETS = {"spc2015": "wrist, running", "marsh": "finger, at rest"}
"""Where few beats are trusted, there is less HRV and breathing to work out."""


def measure(bench: Bench) -> Iterator[Figure]:
    for dataset, called in DATA_SETS.items() if bench.data else [("spc2015", "simulated")]:
        hour = bench.recording(3600, dataset)
        jobs = {
            "epochs": bench.analysis(hour, beats=True, epochs=60),
            "plain": bench.analysis(hour),
            "peer": peers.neurokit(bench.recording(300, dataset)),
        }
        seconds = race(jobs, repeats=7)
        name = f"auto with beats and epochs of 60 s, {called}"
        yield Figure(name, 1e3 * seconds["epochs"], "ms a window")
        label = f"  against NeuroKit2 ({1e3 * seconds['peer']:.3g} ms)"
        yield Figure(label, seconds["peer"] / seconds["epochs"], "times as fast", OVER_NEUROKIT)
        yield Figure(
            "  against auto without them", seconds["epochs"] / seconds["plain"], "times as long"
        )
