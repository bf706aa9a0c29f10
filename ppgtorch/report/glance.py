"""A recording's heart rate in a few hundred bytes, which an index draws as a small picture."""

import base64

import numpy as np
import pandas as pd

from ppgtorch.report.colours import BLUE, ORANGE
from ppgtorch.report.document import Markup

_BINS = 80
_HEIGHT, _LEAST_RANGE_BPM = 34, 30


def pack_glance(windows: pd.DataFrame) -> str:
    """For each stretch: its least rate, its greatest, and whether most of it is usable."""
    edges = np.unique(np.linspace(0, len(windows), _BINS, endpoint=False).astype(int))
    hr_bpm, usable = windows.hr_bpm.to_numpy(), windows.usable.fillna(True).to_numpy(float)
    low, high = (extreme.reduceat(hr_bpm, edges) for extreme in (np.fmin, np.fmax))
    is_usable = 2 * np.add.reduceat(usable, edges) >= np.diff(edges, append=len(usable))
    values = np.nan_to_num(np.stack([low, high, is_usable], axis=1)).round().clip(0, 255)
    return base64.b64encode(values.astype(np.uint8).tobytes()).decode()


def render_glance(packed: str | None) -> Markup:
    """Nothing for a recording that has no rate, or whose record is older than these pictures."""
    try:
        bins = np.frombuffer(base64.b64decode(packed or ""), np.uint8).reshape(-1, 3).astype(int)
    except (ValueError, TypeError):
        return Markup()
    if not len(known := np.flatnonzero(bins[:, 0])):
        return Markup()
    lowest, highest = bins[known, 0].min(), bins[known, 1].max()
    scale = (_HEIGHT - 4) / max(highest - lowest, _LEAST_RANGE_BPM)
    paths = {ORANGE: "", BLUE: ""}
    for position in known:
        low, high, is_usable = bins[position]
        top = _HEIGHT / 2 - (high - (lowest + highest) / 2) * scale - 1
        bar = f"M{position} {top:.0f}h1v{(high - low) * scale + 2:.0f}h-1z"
        paths[BLUE if is_usable else ORANGE] += bar
    bars = "".join(f'<path fill="{colour}" d="{path}"/>' for colour, path in paths.items())
    return Markup(
        f'<svg role=img viewBox="0 0 {len(bins)} {_HEIGHT}" preserveAspectRatio=none '
        f"shape-rendering=crispEdges><title>{lowest} to {highest} bpm</title>{bars}</svg>"
    )
