"""Where the time goes in each method, a training run and a cohort run: the costliest functions."""

import cProfile
import pstats
import re
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import ppgtorch
from benchmarks.harness.bench import Bench
from benchmarks.harness.figure import Figure
from benchmarks.harness.files import write_repeated
from benchmarks.launches import METHODS
from ppgtorch.training.run import train

_SHOWN = 3


def measure(bench: Bench) -> Iterator[Figure]:
    for name in METHODS:
        yield from _costliest(name, bench.analysis(bench.recording(1800), method=name).call)
    with tempfile.TemporaryDirectory() as folder:
        config = {
            "task": "tracker",
            "output": f"{folder}/model",
            "data": [{"simulate": {"recordings": 4}}],
            "trainer": {"max_epochs": 1, "accelerator": bench.device.type, "logger": False},
        }
        yield from _costliest("100 training steps", partial(train, config, restart=True))
        write_repeated(day := Path(folder, "day.parquet"), 86400)
        run = partial(ppgtorch.run, day, format="parquet", device=bench.device, quiet=True)
        yield from _costliest("run, on a day", lambda: run(tempfile.mkdtemp(dir=folder)))


def _costliest(name: str, call: Callable[[], object]) -> Iterator[Figure]:
    """By each function's own time, which includes its arithmetic on tensors, after a warm-up."""
    call()
    with cProfile.Profile() as profile:
        call()
    timed = pstats.Stats(profile).stats  # type: ignore[attr-defined]
    own_s = sorted(((row[2], file, of) for (file, _, of), row in timed.items()), reverse=True)
    total_s = sum(seconds for seconds, *_ in own_s)
    for seconds, file, function in own_s[:_SHOWN]:
        bare = re.sub(r"<built-in method (?:.*\.)?|<method '|' of .*|>$", "", function)
        short = f"{bare[1:]} in {Path(file).name}" if bare.startswith("<") else bare
        yield Figure(f"{name}: {short}", 100 * seconds / total_s, "% of the time")
