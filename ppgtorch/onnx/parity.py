"""Running an exported graph beside torch."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import onnxruntime
import torch
from numpy.typing import NDArray

from ppgtorch.data.simulator import simulate
from ppgtorch.errors import InputError
from ppgtorch.methods.blocks import plan, run_blocks, stack
from ppgtorch.onnx.graphs import WARM_UP_STEPS, Step, Whole
from ppgtorch.recording import Recording

Values = dict[str, NDArray[Any]]
_CPU = torch.device("cpu")
_ALLOWED = {"hr_bpm": 0.1, "spo2_pct": 0.1, "artifact": 0.01, "usable": 0, "activity": 0}


def open_session(graph: bytes | str) -> Any:
    """On one thread, as on a device."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 3
    return onnxruntime.InferenceSession(graph, options, ["CPUExecutionProvider"])


def by_torch(graph: Step | Whole, recording: Recording) -> Values:
    parts = [part.values for part in run_blocks(graph.method, recording, _CPU)]
    return {name: np.concatenate([part[name] for part in parts], -1) for name in parts[0]}


def by_runtime(graph: Step | Whole, session: Any, recordings: Sequence[Recording]) -> Values:
    """The outputs for recordings of one length, as a batch, with time or windows last."""
    blocks = [plan(recording, graph.method, size=1 << 30)[0] for recording in recordings]
    signals = stack(recordings, blocks, _CPU)
    sensors = {name: getattr(signals, name).numpy() for name in graph.layout.rows}
    names = [output.name for output in session.get_outputs()]
    if isinstance(graph, Whole):
        return dict(zip(names, session.run(None, sensors), strict=True))
    hop, state, rows = graph.layout.samples, graph.example(len(recordings))[-1].numpy(), []
    for first in range(0, recordings[0].samples - hop + 1, hop):
        latest = {name: values[..., first : first + hop] for name, values in sensors.items()}
        *row, state = session.run(None, latest | {"state": state})
        rows.append(row)
    columns = zip(names, zip(*rows[WARM_UP_STEPS:], strict=True), strict=False)
    return {name: np.stack(column, axis=-1) for name, column in columns}


def check_parity(graph: Step | Whole, serialized: bytes, tolerance: float = 1) -> float:
    """Raise `InputError` unless nine windows in ten agree; give the median difference in bpm.

    A tracker that picks among peaks can pick another on a difference of rounding, so not all must.
    """
    recordings = [_trial(graph, seed) for seed in range(3)]
    found = by_runtime(graph, open_session(serialized), recordings)
    expected = [by_torch(graph, recording) for recording in recordings]
    differences = {}
    for name in _ALLOWED.keys() & found.keys():
        ours, theirs = np.array([each[name] for each in expected], float), found[name].astype(float)
        differences[name] = np.abs(np.nan_to_num(ours, nan=-9) - np.nan_to_num(theirs, nan=-9))
        if (agreeing := np.mean(differences[name] <= tolerance * _ALLOWED[name])) < 0.9:
            raise InputError(
                f"the graph's {name} agrees with torch in only {agreeing:.0%} of windows, so it was "
                "not written. Try without --int8, or with another version of onnxruntime."
            )
    return float(np.median(differences.get("hr_bpm", np.nan)))


def _trial(graph: Step | Whole, seed: int) -> Recording:
    rows, fs = graph.layout.rows, graph.method.fs
    samples = graph.layout.samples * (30 if isinstance(graph, Step) else 1)
    recording = simulate(
        samples / fs,
        max(fs, 20),
        seed=seed,
        channels=rows["ppg"],
        motion=["none", "none", "running"],
        spo2_pct=96 if "oximetry" in rows else None,
    ).recording.piece(0, samples)
    return replace(recording, fs=fs, acc=recording.acc if "acc" in rows else None)
