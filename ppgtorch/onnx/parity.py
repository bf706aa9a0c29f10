"""Running an exported graph beside torch."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import onnxruntime
import torch

from ppgtorch.data.simulator import simulate
from ppgtorch.engine.batcher import Batcher
from ppgtorch.engine.chunks import OpenInput, Values
from ppgtorch.errors import InputError
from ppgtorch.grid import MIN_FS
from ppgtorch.onnx.graphs import WARM_UP_STEPS, Step, Whole
from ppgtorch.recording import Recording

_ALLOWED = {"hr_bpm": 0.1, "hr_low_bpm": 0.5, "hr_high_bpm": 0.5, "spo2_pct": 0.1, "artifact": 0.01}
_ALLOWED |= {"beat_s": 5e-4, "beat_interval_ms": 0.5, "beat_error_ms": 0.5}
_ALLOWED |= {"beat_amplitude": 0.005, "beat_baseline": 0.005}
_RELATIVE = 1e-3
"""What any other number may differ by, as a fraction of its largest value."""


def open_session(graph: bytes | str) -> Any:
    """On one thread, as on a device."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 3
    return onnxruntime.InferenceSession(graph, options, ["CPUExecutionProvider"])


def by_torch(graph: Step | Whole, recordings: Sequence[Recording]) -> Values:
    """The engine's outputs for recordings of one length, as a batch."""
    inputs = [OpenInput(graph.method, recording) for recording in recordings]
    found = dict(Batcher(torch.device("cpu")).results(inputs))
    return {name: np.stack([found[each][name] for each in inputs]) for name in found[inputs[0]]}


def by_runtime(graph: Step | Whole, session: Any, recordings: Sequence[Recording]) -> Values:
    """The graph's outputs for the same. A step's are stacked along an axis of windows."""
    sensors = {
        name: np.array(
            [(r.red, r.ir) if name == "oximetry" else getattr(r, name) for r in recordings], "f4"
        )
        for name in graph.layout.rows
    }
    names = [output.name for output in session.get_outputs()]
    if isinstance(graph, Whole):
        return dict(zip(names, session.run(None, sensors), strict=True))
    hop, state, rows = graph.layout.samples, graph.example(len(recordings))[-1].numpy(), []
    for first in range(0, recordings[0].samples - hop + 1, hop):
        latest = {name: values[..., first : first + hop] for name, values in sensors.items()}
        *row, state = session.run(None, latest | {"state": state})
        rows.append(row)
    columns = zip(names, zip(*rows[WARM_UP_STEPS:], strict=True), strict=False)
    beats = [name for name, output in graph.method.schema.items() if output.axis == "beat"]
    return {name: np.stack(column, axis=1 if name in beats else -1) for name, column in columns}


def check_parity(graph: Step | Whole, serialized: bytes, tolerance: float = 1) -> float:
    """Raise `InputError` unless nine windows in ten agree; give the median difference in bpm.

    A tracker that picks among peaks can pick another on a difference of rounding, so not all must.
    """
    recordings = [_trial(graph, seed) for seed in range(3)]
    found = by_runtime(graph, open_session(serialized), recordings)
    expected, differences = by_torch(graph, recordings), {}
    for name, output in graph.method.schema.items():
        if name not in found or output.axis not in ("window", "beat"):
            continue
        ours, theirs = (
            np.nan_to_num(each[name].astype(float), nan=-9) for each in (expected, found)
        )
        differences[name] = np.abs(ours - theirs)
        if output.axis == "beat":
            # Most slots are unused, and would agree whatever the beats are.
            used = np.isfinite(expected["beat_s"]) | np.isfinite(found["beat_s"])
            differences[name] = differences[name][used] if used.any() else np.zeros(1)
        allowed = _ALLOWED.get(name, _RELATIVE * np.abs(ours).max() * (output.type == "float"))
        if (agreeing := np.mean(differences[name] <= tolerance * allowed)) < 0.9:
            raise InputError(
                f"the graph's {name} agrees with torch in only {agreeing:.0%} of {output.axis}s, so it was "
                "not written. Try without --int8, or with another version of onnxruntime."
            )
    return float(np.median(differences.get("hr_bpm", np.nan)))


def _trial(graph: Step | Whole, seed: int) -> Recording:
    rows, fs = graph.layout.rows, graph.method.input_fs
    samples = graph.layout.samples * (30 if isinstance(graph, Step) else 1)
    recording = simulate(
        samples / fs,
        max(fs, MIN_FS),
        seed=seed,
        channels=rows["ppg"],
        motion=["none", "none", "running"],
        spo2_pct=96 if "oximetry" in rows else None,
    ).recording.piece(0, samples)
    return replace(recording, fs=fs, acc=recording.acc if "acc" in rows else None)
