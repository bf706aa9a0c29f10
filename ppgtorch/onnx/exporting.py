"""From a method spec to a checked ONNX file that describes itself."""

import json
import logging
import warnings
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

import onnx
import torch

from ppgtorch.atomic import atomic_write
from ppgtorch.engine.method import Method
from ppgtorch.errors import InputError
from ppgtorch.grid import HOP_S, WINDOW_S
from ppgtorch.methods.spec import MethodSpec
from ppgtorch.onnx.graphs import WARM_UP_STEPS, GraphInputs, Step, Whole
from ppgtorch.onnx.parity import check_parity
from ppgtorch.onnx.shrinking import compact, to_int8, to_ort
from ppgtorch.results.provenance import provenance
from ppgtorch.schema import OUTPUTS, SENSORS

GRAPH_VERSION = 1
OPSET = 18
_LONGEST_S = 600


def build_graph(
    spec: MethodSpec, fs: float, rows: dict[str, int], duration_s: float | None
) -> Step | Whole:
    """A streaming step, or with `duration_s` a graph for a stretch of that length."""
    if min(rows.values()) < 1:
        raise InputError("--channels must be 1 or more.")
    method = spec.build(fs).requires_grad_(False)
    lights = {"red": 1, "ir": 1} if "oximetry" in rows else {}
    method.check(rows | lights, "export")
    if duration_s is not None:
        if not WINDOW_S <= duration_s <= _LONGEST_S:
            raise InputError(f"--duration-s must be from {WINDOW_S} to {_LONGEST_S} s.")
        return Whole(method, GraphInputs(rows, round(duration_s * fs))).eval()
    if (HOP_S * fs) % 1:
        raise InputError(
            f"a step takes {HOP_S} s of samples, which at {fs:g} Hz is no whole number. Export for "
            f"--fs {round(HOP_S * fs) / HOP_S:g}, and resample to that on the device."
        )
    return Step(method, GraphInputs(rows, round(HOP_S * fs))).eval()


def write_graph(graph: Step | Whole, path: Path, int8: bool = False) -> float:
    """Write an .onnx or .ort file if it agrees with torch, and give the median difference in bpm."""
    if not path.parent.is_dir() or path.is_dir():
        raise InputError(f"{path}: cannot write there. Name a file in a folder that exists.")
    try:
        model = trace(graph)
    except torch.onnx.OnnxExporterError as error:
        if torch.__version__ >= "2.13":
            raise
        raise InputError(
            f"{path}: torch {torch.__version__} cannot export {graph.method.name}. Older exporters "
            "lack some operators, such as loops. Export with torch 2.13 or later."
        ) from error
    difference_bpm = check_parity(graph, model.SerializeToString())
    if int8:
        to_int8(model)
        difference_bpm = check_parity(graph, model.SerializeToString(), tolerance=20)
    try:
        with atomic_write(path) as temporary:
            if path.suffix == ".ort":
                to_ort(model, temporary, path.with_suffix(".operators.config"))
            else:
                temporary.write_bytes(model.SerializeToString())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Pass another -o.") from error
    return difference_bpm


def trace(graph: Step | Whole) -> onnx.ModelProto:
    example = graph.example(2)
    # Torch 2.10 must prove that no index overflows. The file has no such bound on its batch.
    batch = {0: torch.export.Dim("batch", max=16)}
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"), redirect_stdout(StringIO()), torch.no_grad():
        program = torch.onnx.export(
            graph,
            (example,),
            input_names=graph.input_names,
            output_names=list(graph(example)),
            dynamic_shapes=([batch] * len(example),),
            opset_version=OPSET,
            optimize=False,
            verbose=False,
        )
        assert program is not None
        model = compact(program.model)
    onnx.helper.set_model_props(model, _metadata(graph))
    onnx.checker.check_model(model)
    return model


def _metadata(graph: Step | Whole) -> dict[str, str]:
    """Plain values that a client in C can read, then JSON for the rest."""
    method, rows, streaming = graph.method, graph.layout.rows, isinstance(graph, Step)
    plain = {
        "format_version": GRAPH_VERSION,
        "method": method.name,
        "form": "stream" if streaming else "whole",
        "fs_hz": f"{method.input_fs:g}",
        "samples": graph.layout.samples,
        "ppg_channels": rows["ppg"],
        "acc_axes": rows.get("acc", 0),
        "oximetry": int("oximetry" in rows),
        "window_s": WINDOW_S,
        "hop_s": HOP_S,
    }
    described = {
        "units": _units(method),
        "labels": {name: each.labels for name, each in method.schema.items() if each.labels},
        "activities": method.activities,
        "notes": method.notes,
        "provenance": provenance(method),
    }
    if isinstance(graph, Step):
        plain |= {"state_size": sum(graph.sizes), "warm_up_steps": WARM_UP_STEPS}
        described["state_shapes"] = graph.shapes
    return {k: str(v) for k, v in plain.items()} | {k: json.dumps(v) for k, v in described.items()}


def _units(method: Method) -> dict[str, str]:
    inputs = {name: SENSORS[name].unit for name in ("ppg", "acc")}
    outputs = {name: each.unit for name, each in (OUTPUTS | method.schema).items() if each.unit}
    return inputs | {"oximetry": "red then infrared, unfiltered"} | outputs
