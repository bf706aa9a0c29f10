"""Cutting a recording of any length into the spans of its chunks.

Spans lie on a fixed grid from the first sample, so no result depends on which of them share a
batch. A causal method's chunks follow each other and pass its state on. An offline method's chunks
are independent, and overlap by its context.
"""

from dataclasses import dataclass

from ppgtorch.errors import InputError
from ppgtorch.grid import WINDOW_S, window_count, window_start, window_stop, working_rate

CHUNK_WINDOWS = 900
"""Half an hour."""
_ALIGNMENT = 6
"""An offline method may work on every second or third window, so its context starts with one."""
_LEAD_SAMPLES = 2
"""What interpolation needs from before a chunk's first window."""


@dataclass(frozen=True)
class Span:
    """The windows and samples that one call is given, and those of its output that are kept."""

    windows: range
    samples: range
    kept_windows: range
    kept_samples: range


def require_a_window(name: str, samples: int, fs: float) -> None:
    if window_count(samples, fs) == 0:
        raise InputError(
            f"{name}: too short. It lasts {samples / fs:.1f} s at {fs:g} Hz, which is shorter than "
            f"one {WINDOW_S} s window. Record for longer, or check `fs=`."
        )


def first_sample(window: int, fs: float) -> int:
    """The first sample that a chunk needs if it begins with this window."""
    lead = 0 if fs == working_rate(fs) else _LEAD_SAMPLES
    return max(window_start(window, fs) - lead, 0)


def cut(
    samples: int, fs: float, size: int = CHUNK_WINDOWS, margin: int = 0, first_window: int = 0
) -> list[Span]:
    """Spans that keep `size` windows each, and are given `margin` more to each side.

    A span keeps the samples that no earlier window holds, and the last one keeps all that are left.
    """
    count = window_count(samples, fs)

    def boundary(window: int) -> int:
        if window in (0, count):
            return samples if window else 0
        return window_stop(window - 1, fs)

    spans = []
    for first in range(first_window, count, size):
        kept = range(first, min(first + size, count))
        start = max(first - margin, 0) // _ALIGNMENT * _ALIGNMENT if margin else first
        given = range(start, min(kept.stop + margin, count))
        needed = range(first_sample(given.start, fs), boundary(given.stop))
        spans.append(Span(given, needed, kept, range(boundary(first), boundary(kept.stop))))
    return spans
