"""Timing several contenders in turn, so that a busy moment slows them all alike."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import torch

from benchmarks.harness.figure import Figure


@dataclass(frozen=True)
class Job:
    """A call to time, and how many items (windows, as a rule) one call gets through.

    Contenders are compared by time an item, so a slow peer can be given fewer.
    """

    call: Callable[[], object]
    items: float = 1


def race(jobs: Mapping[str, Job], repeats: int = 3) -> dict[str, float]:
    """Each job's best time an item, in seconds, over interleaved rounds after a warm-up round.

    One CPU thread is timed by the process's own clock, which other load disturbs least.
    """
    accelerated = torch.accelerator.is_available()
    alone = torch.get_num_threads() == 1 and not accelerated
    clock = time.process_time if alone else time.perf_counter
    best = dict.fromkeys(jobs, math.inf)
    for turn in range(repeats + 1):
        for name, job in jobs.items():
            start = clock()
            job.call()
            if accelerated:
                torch.accelerator.synchronize()
            if turn:
                best[name] = min(best[name], (clock() - start) / job.items)
    return best


def compare(
    name: str,
    ours: Job,
    peers: Mapping[str, tuple[Job, float | None]],
    repeats: int = 3,
    item: str = "window",
) -> Iterator[Figure]:
    """Race `ours` against peers, each given with the least speed-up that is wanted over it."""
    seconds = race({name: ours} | {peer: job for peer, (job, _) in peers.items()}, repeats)
    yield Figure(name, 1e3 * seconds[name], f"ms a {item}")
    for peer, (_, target) in peers.items():
        label = f"  against {peer} ({1e3 * seconds[peer]:.3g} ms)"
        yield Figure(label, seconds[peer] / seconds[name], "times as fast", at_least=target)
