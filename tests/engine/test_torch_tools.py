"""What users do to any torch module: compile it, or ask for deterministic algorithms."""

import shutil

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from ppgtorch import simulate
from ppgtorch.engine.adapter import _nanmedian
from ppgtorch.methods import METHODS, build
from ppgtorch.methods.tracker.front_end import Features, FrontEnd
from ppgtorch.methods.tracker.network import TrackerNetwork, TrackerShape

# `torch.use_deterministic_algorithms` makes these raise on CUDA, and not on the CPU.
NOT_DETERMINISTIC = ("median.dim", "nanmedian.dim", "kthvalue", "histc", "bincount", "put")


@pytest.fixture(scope="module")
def sensors():
    recording = simulate(24, 25).recording
    return torch.tensor(recording.ppg)[None], torch.tensor(recording.acc)[None]


@pytest.mark.parametrize("name", METHODS)
def test_no_method_calls_what_deterministic_cuda_refuses(sensors, name):
    called = set()

    class Listing(TorchDispatchMode):
        def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
            called.add(str(operator).removeprefix("aten."))
            return operator(*args, **(kwargs or {}))

    method, (ppg, acc) = build(name, 25), sensors
    with torch.no_grad(), Listing():
        method(ppg.double(), acc.double(), red=ppg[:, 0], ir=ppg[:, 1])
    assert called and not [each for each in called if each.startswith(NOT_DETERMINISTIC)]


def test_the_median_is_that_of_torch():
    values = torch.randn(4, 9, generator=torch.Generator().manual_seed(0))
    values[0], values[1, :3], values[2, ::2] = torch.nan, torch.nan, torch.nan
    expected = values.nanmedian(-1, keepdim=True).values
    torch.testing.assert_close(_nanmedian(values), expected, equal_nan=True)


def test_the_tracker_compiles_to_one_graph(sensors):
    tracker, (ppg, acc) = build("tracker", 25), sensors
    compiled = torch.compile(tracker, fullgraph=True, backend="eager")
    with torch.no_grad():
        found, expected = compiled(ppg.double(), acc), tracker(ppg.double(), acc)
    torch.testing.assert_close(dict(found), dict(expected), atol=1e-3, rtol=1e-4, equal_nan=True)


@pytest.mark.filterwarnings("ignore:`torch.jit.script_method`")
@pytest.mark.skipif(not shutil.which("g++"), reason="Inductor needs a C++ compiler")
def test_frozen_weights_do_not_let_inductor_overwrite_the_anchors():
    class AfterTheFrontEnd(torch.nn.Module):
        def __init__(self):
            super().__init__()
            shape = TrackerShape(layers=((0, 1),), modulated=False, offline_stride=2)
            self.network = TrackerNetwork(shape)

        def forward(self, plane, context, cue):
            planes = [plane] * FrontEnd.planes
            features = Features(planes, context, [cue] * 4, cue[..., :1], None, plane)
            return self.network.track(features, {"history": None}, False)[0].embedding

    torch.manual_seed(0)
    inputs = torch.rand(1, 2, 96), torch.rand(1, 2, FrontEnd.context), torch.rand(1, 4, 96)
    layers = AfterTheFrontEnd().eval()
    with torch.no_grad(), torch._inductor.config.patch(freezing=True, compile_threads=1):
        compiled = torch.compile(torch.export.export(layers, inputs).module())
        torch.testing.assert_close(compiled(*inputs), layers(*inputs), atol=1e-4, rtol=0)
