"""Timing several contenders in turn, so that a busy moment slows them all alike."""

import math
import time
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import torch

Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class Job:
    """A call to time, and how many items (windows, as a rule) one call gets through.

    Contenders are compared by time an item, so a slow peer can be given fewer. A call that works
    in another process brings that process's `clock`.
    """

    call: Callable[[], object]
    items: float = 1
    clock: Callable[[], float] | None = None


def is_one_cpu_thread() -> bool:
    """If so, the process's own clock is used, which other load disturbs least."""
    return torch.get_num_threads() == 1 and not torch.accelerator.is_available()


def race(jobs: Mapping[Key, Job], repeats: int = 3) -> dict[Key, float]:
    """Each job's best time an item, in seconds, over interleaved rounds and one more to warm up."""
    own_clock = time.process_time if is_one_cpu_thread() else time.perf_counter
    best = dict.fromkeys(jobs, math.inf)
    for turn in range(repeats + 1):
        # A job finds the pages warm that the one before it freed, so the order alternates.
        for name, job in list(jobs.items())[:: -1 if turn % 2 else 1]:
            clock = job.clock or own_clock
            start = clock()
            job.call()
            if torch.accelerator.is_available():
                torch.accelerator.synchronize()
            best[name] = min(best[name], (clock() - start) / job.items)
    return best
