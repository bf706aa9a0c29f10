import json
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import onnx
import pytest
import torch
from torch.torch_version import TorchVersion

from ppgtorch import InputError, simulate
from ppgtorch.methods.spec import choose
from ppgtorch.onnx.exporting import build_graph, write_graph
from ppgtorch.onnx.parity import by_runtime, by_torch, check_parity, open_session
from ppgtorch.onnx.shrinking import to_int8, to_ort


@pytest.fixture(scope="module")
def step():
    return build_graph(choose(causal=True), 50, {"ppg": 2, "acc": 3}, None)


def test_the_default_graph_is_small_standard_and_describes_itself(graph):
    model = onnx.load(graph)
    about = {entry.key: entry.value for entry in model.metadata_props}
    assert graph.stat().st_size < 500_000 and b"site-packages" not in graph.read_bytes()
    assert {node.domain for node in model.graph.node} == {""}
    assert {value.type.tensor_type.shape.dim[0].dim_param for value in model.graph.input} == {
        "batch"
    }
    assert sum(map(np.prod, json.loads(about["state_shapes"]).values())) == int(about["state_size"])


@pytest.mark.parametrize("fault", [np.nan, np.inf, 0.0, 3e38, 2.0**22])
def test_a_bad_chunk_is_not_usable_and_is_forgotten(graph, step, fault):
    truth = simulate(80, seed=4, motion="walking")
    ppg = truth.recording.ppg.copy()
    ppg[:, 1500:1600] = fault
    recording = replace(truth.recording, ppg=ppg)
    found = by_runtime(step, open_session(str(graph)), [recording])
    assert not found["usable"][0, 12:16].any()
    assert np.abs(found["hr_bpm"][0] - truth.hr_bpm)[20:].mean() < 1.5
    np.testing.assert_allclose(
        found["hr_bpm"][0], by_torch(step, [recording])["hr_bpm"][0], atol=0.1
    )


def test_the_smaller_forms_agree(graph, step, tmp_path):
    model, recording = onnx.load(graph), simulate(60, seed=4).recording
    to_ort(model, tmp_path / "graph.ort", tmp_path / "operators")
    assert "Conv" in (tmp_path / "operators").read_text()
    to_int8(model)
    assert model.ByteSize() < 0.6 * graph.stat().st_size
    for form, atol in ((str(tmp_path / "graph.ort"), 0.01), (model.SerializeToString(), 0.3)):
        found = by_runtime(step, open_session(form), [recording])["hr_bpm"][0]
        assert np.abs(found - by_torch(step, [recording])["hr_bpm"][0]).mean() < atol


def test_the_check_refuses_a_graph_that_differs(graph):
    other = choose(causal=True, config={"tracker": {"usable_width_bpm": 0.1}})
    with pytest.raises(InputError, match="usable agrees with torch in only"):
        check_parity(build_graph(other, 50, {"ppg": 2, "acc": 3}, None), graph.read_bytes())


@pytest.mark.parametrize(
    ("name", "rows", "duration_s"),
    [
        ("tifma", {"ppg": 1}, None),
        ("carma", {"ppg": 2, "acc": 3}, None),
        ("tscm", {"ppg": 2, "acc": 3}, None),
        ("imar", {"ppg": 1, "oximetry": 2}, 40),
        ("ica", {"ppg": 3}, 30),
    ],
)
def test_each_papers_method_exports(name, rows, duration_s, tmp_path):
    choice = choose(name, causal=duration_s is None, signal=duration_s is not None)
    assert write_graph(build_graph(choice, 25, rows, duration_s), tmp_path / "graph.onnx") < 0.05


def test_a_rate_that_does_not_divide_a_step_is_refused():
    with pytest.raises(InputError, match="--fs 25"):
        build_graph(choose(causal=True), 24.947, {"ppg": 1}, None)


def test_an_older_torch_that_cannot_export_names_the_remedy(step, tmp_path, monkeypatch):
    monkeypatch.setattr(torch, "__version__", TorchVersion("2.10.0"))
    monkeypatch.setattr(torch.onnx, "export", Mock(side_effect=torch.onnx.OnnxExporterError))
    with pytest.raises(InputError, match="torch 2.13 or later"):
        write_graph(step, tmp_path / "graph.onnx")
