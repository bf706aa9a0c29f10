"""A recording in a few lines of text."""

import numpy as np

from ppgtorch.grid import MIN_FS, WINDOW_S, is_too_slow, window_count
from ppgtorch.recording import Source

_PIECE = 1 << 20
_LABELS_SHOWN = 8


def describe(source: Source) -> str:
    head, fs = source.piece(0, 1), source.fs
    axes = 0 if head.acc is None else len(head.acc)
    names = [*head.channels, *(f"acc {n + 1}" for n in range(axes))]
    low, high, missing = np.full((3, len(names)), [[np.inf], [-np.inf], [0]])
    for first in range(0, source.samples, _PIECE):
        piece = source.piece(first, first + _PIECE)
        rows = piece.ppg if piece.acc is None else np.concatenate([piece.ppg, piece.acc])
        low, high = np.fmin(low, np.fmin.reduce(rows, 1)), np.fmax(high, np.fmax.reduce(rows, 1))
        missing += np.isnan(rows).sum(1)
    windows = window_count(source.samples, fs)
    lines = [
        f"{head.name}: {source.samples / fs:.1f} s, {source.samples:,} samples, {windows:,} windows"
    ]
    lines += [f"Starts at {head.start.isoformat(sep=' ')}."] if head.start else []
    lines += head.notes
    if events := source.events:
        labels = list(dict.fromkeys(event.label[:40] for event in events))
        listed = ", ".join(labels[:_LABELS_SHOWN]) + ", ..." * (len(labels) > _LABELS_SHOWN)
        lines.append(f"{len(events):,} event{'s' * (len(events) > 1)}: {listed}")
    for name, least, most, count in zip(names, low, high, missing, strict=True):
        gaps = f", {count:,.0f} missing" if count else ""
        lines.append(f"  {name}: {least:.6g} to {most:.6g}{gaps}")
    if not windows:
        lines.append(f"Too short to analyse: shorter than one {WINDOW_S} s window.")
    if is_too_slow(fs):
        lines.append(f"Too slow to analyse: the methods need {MIN_FS:g} Hz.")
    return "\n".join(lines)
