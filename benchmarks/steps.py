"""A training step of the tracker on the CPU, and the part of it that makes the batch.

`python -m benchmarks.steps CHECKOUT` also times that checkout's steps, in turn with this one's.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.harness.bench import Bench
from benchmarks.harness.figure import Figure

_ROOT = Path(__file__).parents[1]
_ROUNDS = 8


def measure(bench: Bench) -> Iterator[Figure]:
    return _figures([_ROOT])


def _figures(checkouts: Sequence[Path]) -> Iterator[Figure]:
    (step_s, batch_s, augment_s), *others = _seconds(checkouts)
    yield Figure("A step of the tracker, on 12 crops of 80 s", 1e3 * step_s, "ms")
    yield Figure("  making its batch on the host", batch_s / step_s, "of a step", at_most=0.2)
    yield Figure("  augmenting it on the training device", augment_s / step_s, "of a step")
    for other_s, *_ in others:
        label = f"  against the other checkout ({1e3 * other_s:.0f} ms)"
        yield Figure(label, other_s / step_s, "times as fast", at_least=1.3)


def _seconds(checkouts: Sequence[Path]) -> np.ndarray:
    """The medians of a step, its batch and its augmentation, after a round to warm up."""
    command = [sys.executable, "-P", str(_ROOT / "benchmarks" / "harness" / "step_worker.py")]
    with ExitStack() as stack:
        workers = [
            stack.enter_context(
                subprocess.Popen(
                    command,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ | {"PYTHONPATH": str(checkout), "OMP_NUM_THREADS": "1"},
                )
            )
            for checkout in checkouts
        ]
        rounds = [[_turn(worker) for worker in workers] for _ in range(_ROUNDS + 1)]
    return np.median(rounds[1:], axis=0) / 2


def _turn(worker: subprocess.Popen[bytes]) -> list[float]:
    assert worker.stdin and worker.stdout
    worker.stdin.write(b"\n")
    worker.stdin.flush()
    return json.loads(worker.stdout.readline())


if __name__ == "__main__":
    for figure in _figures([_ROOT, *map(Path, sys.argv[1:])]):
        print(figure.row())
