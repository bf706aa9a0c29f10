"""One recording's report: a page that holds its data, packed, and draws whatever is in view."""

import base64
import json
import math
import zlib
from html import escape
from typing import Any

import numpy as np
import yaml
from numpy.typing import NDArray

from ppgtorch.report.colours import BLUE, GREY, ORANGE
from ppgtorch.report.document import asset, document, table
from ppgtorch.report.spectrogram import EXTENT_BPM, spectrogram
from ppgtorch.results.result import Result
from ppgtorch.text import describe_windows

_POINTS = 3_000_000
"""Of all channels together. That keeps a day at 25 Hz or more, in a page under 15 MB."""
_RATES_HZ = (16, 125)
_CHUNK = 128
_NOTES_SHOWN = 50
_KEY = '<i style="background:{}"></i>{}'


def render_page(result: Result) -> str:
    recording, windows = result.recording, result.windows
    data = json.dumps(_data(result)).replace("<", "\\u003c")
    facts = [f"{recording.duration_s / 60:,.1f} min"]
    facts += [f"from {recording.start:%Y-%m-%d %H:%M:%S %Z}".strip()] if recording.start else []
    facts += [describe_windows(windows)]
    facts += [f"{windows.usable.mean():.0%} usable"] if windows.usable.notna().any() else []
    mode = "causal" if result.provenance["causal"] else "offline"
    facts += [f"{result.provenance['method']}, {mode}"]
    signal_key = [
        (GREY, "raw"),
        *[(BLUE, "cleaned")] * (result.signal is not None),
        (f"{ORANGE}33", "artifact"),
    ]
    rate_key = [
        (BLUE, "usable"),
        (ORANGE, "not usable"),
        (f"{BLUE}44", "90% interval"),
        ("#999", "raw spectrum"),
    ]
    settings = yaml.safe_dump(json.loads(json.dumps(result.provenance)), sort_keys=False)
    body = [
        f"<p>{escape(' · '.join(facts))}</p><p class=quiet>{escape(' '.join(recording.notes))}</p>",
        "<p><button id=in>Zoom in</button> <button id=out>Zoom out</button> <button id=all>Show all"
        "</button> <select id=channel aria-label=Channel></select> <span class=quiet>Scroll on a "
        "plot to zoom, and drag to move.</span></p><p id=readout></p>",
        _panel("signal", "PPG", 220, signal_key),
        _panel("rate", "Heart rate, bpm", 320, rate_key),
        _panel("spo2", "SpO2, %", 140, []) if windows.spo2_pct.notna().any() else "",
        _notes(result),
        f"<h2>Settings</h2><pre>{escape(settings)}</pre><p class=quiet>Not a medical device.</p>",
        f"<script id=data type=application/json>{data}</script>",
    ]
    return document(recording.name, "".join(body), asset("viewer.js"))


def _panel(name: str, title: str, height: int, key: list[tuple[str, str]]) -> str:
    legend = "".join(_KEY.format(*entry) for entry in key)
    canvas = f'<canvas id={name} role=img aria-label="{title}" style="height:{height}px"></canvas>'
    return f"<h2>{title} <small>{legend}</small></h2>{canvas}"


def _notes(result: Result) -> str:
    notes = result.notes
    rows = [(f"{a:g}", f"{b:g}", note) for a, b, note in notes.head(_NOTES_SHOWN).to_numpy()]
    hidden = len(notes) - len(rows)
    more = f"<p>And {hidden} more, in the notes file.</p>" if hidden else ""
    return f"<h2>Notes</h2>{table(('From, s', 'To, s', 'Note'), rows)}{more}" if rows else ""


def _data(result: Result) -> dict[str, Any]:
    recording, windows = result.recording, result.windows
    shown = min(len(recording.ppg), max(int(_POINTS / (25 * recording.duration_s)), 1))
    rate_hz = np.clip(_POINTS / (shown * recording.duration_s), *_RATES_HZ)
    step = max(int(recording.fs / rate_hz), 1)
    step += recording.fs / step > 1.2 * rate_hz and recording.fs / (step + 1) >= _RATES_HZ[0]
    channels = []
    for row in range(shown):
        traces = [recording.ppg[row]]
        traces += [] if result.signal is None else [result.signal.iloc[:, row + 1].to_numpy()]
        channels.append(
            {"name": recording.channels[row], "traces": [_trace(t, step) for t in traces]}
        )
    names = ("hr_bpm", "hr_low_bpm", "hr_high_bpm", "usable", "spo2_pct")
    image = spectrogram(recording)
    return {
        "duration": recording.duration_s,
        "fs": recording.fs / step,
        "offset": (step - 1) / 2 / recording.fs,
        "chunk": _CHUNK,
        "channels": channels,
        "windows": {n: _packed(windows[n].to_numpy("<f4", na_value=np.nan)) for n in names},
        "artifacts": _packed(result.artifacts.to_numpy("<f8")),
        "spectrogram": _packed(np.round(15 * image).astype(np.uint8)),
        "rates": image.shape[1],
        "colours": [BLUE, GREY, ORANGE],
        "extent": EXTENT_BPM,
    }


def _trace(values: NDArray[Any], step: int) -> dict[str, str]:
    """A byte a point between the least and greatest of its chunk; 255 is a gap."""
    points = values[: len(values) // step * step].reshape(-1, step).mean(1)
    chunks = np.full((math.ceil(len(points) / _CHUNK), _CHUNK), np.nan)
    chunks.flat[: len(points)] = np.where(np.isfinite(points), points, np.nan)
    low, high = (extreme.reduce(chunks, 1, keepdims=True) for extreme in (np.fmin, np.fmax))
    codes = np.round(254 * (chunks - low) / np.where(high > low, high - low, 1))
    ranges = np.concatenate([low, high], axis=1).astype("<f8")
    return {
        "codes": _packed(np.nan_to_num(codes, nan=255).astype(np.uint8)),
        "ranges": _packed(ranges),
    }


def _packed(values: NDArray[Any]) -> str:
    return base64.b64encode(zlib.compress(values.tobytes(), 3)).decode()
