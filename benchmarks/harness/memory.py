"""Peak memory, measured in a fresh process, where nothing earlier has raised it."""

import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")


def isolated(function: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    """What a module-level function returns in a new process, and that process's peak in MB."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(_measured, function, *arguments).result()


def peak_mb() -> float:
    """This process's largest resident size so far."""
    status = Path("/proc/self/status")
    # On Linux getrusage would count the parent's peak too: it outlives fork and exec.
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def _measured(function: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    return function(*arguments), peak_mb()
