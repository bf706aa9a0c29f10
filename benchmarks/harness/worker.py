"""Timing code that needs a process of its own: our command, or a peer in its environment."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from benchmarks.harness.timing import Job, is_one_cpu_thread

ROOT = Path(__file__).parents[2]

_SERVER = """
import json, os, sys, time
answers, clock = os.fdopen(os.dup(1), "w"), getattr(time, sys.argv[1])
os.dup2(2, 1)
exec(sys.argv[2])
for line in sys.stdin:
    began = clock()
    work(*json.loads(line))
    print(clock() - began, file=answers, flush=True)
"""


class Worker:
    """A process that calls its function `work` on request, and counts the time that this takes."""

    def __init__(self, process: "subprocess.Popen[str]") -> None:
        self._process, self._seconds = process, 0.0

    def job(self, *arguments: Any, items: float = 1) -> Job:
        return Job(lambda: self._call(arguments), items, lambda: self._seconds)

    def _call(self, arguments: tuple[Any, ...]) -> None:
        assert self._process.stdin and self._process.stdout
        print(json.dumps(arguments, default=str), file=self._process.stdin, flush=True)
        if not (answer := self._process.stdout.readline()):
            raise RuntimeError("A timed process has failed. Its own error is above.")
        self._seconds += float(answer)


@contextmanager
def worker(source: str, root: Path = ROOT, python: str = sys.executable) -> Iterator[Worker]:
    """`source` defines `work`, and imports ppgtorch from `root`."""
    clock = "process_time" if is_one_cpu_thread() else "perf_counter"
    path = os.pathsep.join(filter(None, [str(root), os.environ.get("PYTHONPATH")]))
    with subprocess.Popen(
        [python, "-P", "-c", _SERVER, clock, source],
        env=os.environ | {"PYTHONPATH": path},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        yield Worker(process)
