"""Making an exported graph small."""

import logging
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import onnxruntime
from onnx_ir.passes import common as passes
from onnxscript import ir, optimizer

_FOLDED_VALUES = 128
_QUANTIZED_VALUES = 512


def compact(traced: Any) -> onnx.ModelProto:
    """Without dead nodes, long names or the tracer's notes, which hold paths and stack traces.

    Only small constants are folded. The tables stay as the few nodes that make them, and the
    runtime folds those as it loads.
    """
    # The optimizer's rewrites are left out: they take the 1e-12 that guards a division for zero.
    optimizer.inline(traced)
    optimizer.fold_constants(
        traced, input_size_limit=_FOLDED_VALUES, output_size_limit=_FOLDED_VALUES
    )
    for step in (
        passes.RemoveUnusedNodesPass(),
        passes.LiftConstantsToInitializersPass(lift_all_constants=True, size_limit=0),
        passes.LiftSubgraphInitializersToMainGraphPass(),
        passes.DeduplicateInitializersPass(),
        passes.CommonSubexpressionEliminationPass(),
        passes.OutputFixPass(),
        passes.NameFixPass(),
    ):
        step(traced)
    model = ir.serde.serialize_model(traced)
    kept = ["", *(value.name for value in (*model.graph.input, *model.graph.output))]
    names = dict(zip(kept, kept, strict=True))

    def short(name: str) -> str:
        return names.setdefault(name, f"_{len(names):x}")

    for graph in _graphs(model.graph):
        del graph.value_info[:]
        for item in (graph, *graph.input, *graph.output, *graph.initializer, *graph.node):
            item.ClearField("doc_string")
            item.ClearField("metadata_props")
        for value in (*graph.input, *graph.output, *graph.initializer):
            value.name = short(value.name)
        for node in graph.node:
            node.ClearField("name")
            node.input[:] = [short(name) for name in node.input]
            node.output[:] = [short(name) for name in node.output]
    used = [opset for opset in model.opset_import if opset.domain == ""]
    del model.opset_import[:]
    model.opset_import.extend(used)
    return model


def to_int8(model: onnx.ModelProto) -> None:
    """Store the weights in 8 bits, with a scale for each output channel.

    The sums stay in float32: spectra span too wide a range for 8 bits, and scales taken from the
    activations would make one stream's result depend on the others in its batch.
    """
    graph = model.graph
    for tensor in list(graph.initializer):
        values = onnx.numpy_helper.to_array(tensor)
        if (
            values.dtype != np.float32
            or values.ndim not in (2, 4)
            or values.size < _QUANTIZED_VALUES
        ):
            continue
        scale = np.abs(values).max(axis=tuple(range(1, values.ndim)), keepdims=True) / 127 + 1e-20
        name, parts = tensor.name, {"q": np.round(values / scale).astype(np.int8), "s": scale}
        graph.initializer.remove(tensor)
        graph.initializer.extend(
            onnx.numpy_helper.from_array(v, name + k) for k, v in parts.items()
        )
        # Cast and Mul are folded on loading, which DequantizeLinear is not.
        graph.node.insert(0, onnx.helper.make_node("Mul", [name + "w", name + "s"], [name]))
        graph.node.insert(
            0, onnx.helper.make_node("Cast", [name + "q"], [name + "w"], to=onnx.TensorProto.FLOAT)
        )


def to_ort(model: onnx.ModelProto, path: Path, operators: Path) -> None:
    """The form that a minimal build of ONNX Runtime loads, and the operators that it must include."""
    from onnxruntime.tools.ort_format_model import create_config_from_models

    logging.getLogger("ort_format_model.utils").setLevel(logging.WARNING)
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
    options.log_severity_level = 3
    options.add_session_config_entry("session.save_model_format", "ORT")
    with tempfile.TemporaryDirectory() as folder:
        converted, config = Path(folder, "graph.ort"), Path(folder, "operators")
        options.optimized_model_filepath = str(converted)
        onnxruntime.InferenceSession(model.SerializeToString(), options, ["CPUExecutionProvider"])
        create_config_from_models([converted], config, enable_type_reduction=False)
        path.write_bytes(converted.read_bytes())
        operators.write_text("".join(line for line in config.open() if not line.startswith("#")))


def _graphs(graph: onnx.GraphProto) -> Iterator[onnx.GraphProto]:
    yield graph
    for node in graph.node:
        for attribute in node.attribute:
            if attribute.HasField("g"):
                yield from _graphs(attribute.g)
