"""How long the command takes, against importing torch."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness.bench import Bench
from benchmarks.harness.figure import Figure
from benchmarks.harness.files import write_repeated


def measure(bench: Bench) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        path = str(write_repeated(Path(folder, "short.csv"), 300))
        run = ["-m", "ppgtorch", "run", path, "--device", str(bench.device), "-o"]
        rounds = [
            [
                _seconds("-c", "import torch"),
                _seconds("-m", "ppgtorch", "--help"),
                _seconds(*run, f"{folder}/{turn}"),
            ]
            for turn in range(5)
        ]
    torch_s, help_s, run_s = map(min, zip(*rounds, strict=True))
    yield Figure("import torch", torch_s, "s")
    yield Figure("  ppgtorch --help", help_s / torch_s, "times that", at_most=0.2)
    yield Figure("  ppgtorch run, on five minutes", run_s / torch_s, "times that", at_most=2)


def _seconds(*arguments: str) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began
