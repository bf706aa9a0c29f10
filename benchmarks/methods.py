"""Each method from arrays to result, against the toolkits and a plain version of itself."""

import warnings
from collections.abc import Callable, Iterator

import torch

from benchmarks import peers
from benchmarks.harness.bench import Bench
from benchmarks.harness.figure import Figure
from benchmarks.harness.timing import Job, compare, race
from benchmarks.plain import papers
from ppgtorch.engine.chunks import chunk_signals
from ppgtorch.methods.detector import one_channel
from ppgtorch.methods.tifma import Tifma, TifmaSettings
from ppgtorch.recording import Recording

OVER_NEUROKIT = {"tracker": 50, "auto": 30, "carma": 3, "tifma": 3, "tscm": 3, "ica": 3, "imar": 3}
OVER_PLAIN = {"carma": 100, "tscm": 30, "ica": 30, "imar": 30}


def measure(bench: Bench) -> Iterator[Figure]:
    short, hour = bench.recording(300), bench.recording(3600)
    for name, target in OVER_NEUROKIT.items():
        learned = name in ("tracker", "auto")
        against: dict[str, tuple[Job, float | None]] = {
            "NeuroKit2": (peers.neurokit(short), target)
        }
        if name == "auto":
            against["HeartPy, a rate a window"] = peers.heartpy(short, by_window=True), 2
            against["HeartPy, one rate in all"] = peers.heartpy(short, by_window=False), None
        if name in OVER_PLAIN:
            against["a plain version"] = _plain(getattr(papers, name), short), OVER_PLAIN[name]
        ours = bench.analysis(hour if learned else bench.recording(900), method=name)
        yield from compare(name, ours, against, repeats=15 if learned else 7)
        if learned:
            others = {"on five minutes": short, "on one channel": Recording(hour.ppg[0], hour.fs)}
            jobs = {what: bench.analysis(other, method=name) for what, other in others.items()}
            seconds = race(jobs | {"peer": peers.neurokit(short)}, repeats=7)
            for what in others:
                ratio = seconds["peer"] / seconds[what]
                yield Figure(f"  against NeuroKit2, {what}", ratio, "times as fast")

    signals = next(chunk_signals(short))
    features = Job(
        torch.inference_mode()(lambda: Tifma.features(one_channel(signals)[0], TifmaSettings())),
        signals.starts.shape[1],
    )
    yield from compare(
        "TifMA's features, CPU", features, {"a plain version": (_plain(papers.tifma, short), 20)}
    )


def _plain(version: Callable[..., float], recording: Recording, count: int = 5) -> Job:
    length = round(8 * recording.fs)
    pieces = [recording.piece(7 * n * length, (7 * n + 1) * length) for n in range(count)]

    def call() -> list[float]:
        with warnings.catch_warnings(action="ignore"):
            return [version(piece.ppg, piece.acc, piece.fs) for piece in pieces]

    return Job(call, count)
