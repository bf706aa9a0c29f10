import pytest
import torch

from ppgtorch.engine.signals import Signals
from ppgtorch.methods.conditioning import condition
from ppgtorch.methods.segmenter.network import SegmenterNetwork, SegmenterShape
from ppgtorch.methods.tracker.method import new_tracker
from ppgtorch.methods.tracker.network import TrackerShape


def shaken_signals():
    """Two channels with a gap and a flat stretch, and an accelerometer that is not just noise."""
    torch.manual_seed(0)
    ppg, acc = torch.randn(2, 2, 900), torch.randn(2, 3, 900) + 2 * torch.arange(900).sin()
    ppg[0, 0, 300:310], ppg[1, :, 500:800] = torch.nan, 0
    return Signals(ppg.requires_grad_(), 25, acc=acc.requires_grad_())


@pytest.mark.parametrize(
    "shape", [{}, {"offline_stride": 2, "modulated": False}, {"offline_stride": 1, "frozen": True}]
)
@pytest.mark.parametrize("causal", [False, True])
def test_gradients_reach_the_trackers_inputs_and_parameters(causal, shape):
    signals, network = shaken_signals(), new_tracker(TrackerShape(**shape))
    windows = network.condition(signals, network.stride(causal))
    output, _ = network(windows, network.initial_state(signals.ppg), causal)
    assert output.embedding.shape == (2, signals.count, network.shape.width)
    output.log_probability[..., 40].sum().backward()
    for tensor in (signals.ppg, signals.acc, network.stem.weight, network.log_steps):
        assert tensor.grad.isfinite().all() and tensor.grad.any()
    assert all(parameter.grad is not None for parameter in network.parameters())


@pytest.mark.parametrize("causal", [False, True])
def test_autocast_gives_the_trackers_layers_nearly_the_gradients_of_float32(causal):
    signals, network = shaken_signals(), new_tracker(TrackerShape())
    windows = network.condition(signals, network.stride(causal))
    state = network.initial_state(signals.ppg)
    features, _ = network.front_end(windows, state)
    weights, gradients = [layer.weight for layer in network.layers], []
    for mixed in (False, True):
        with torch.autocast("cpu", torch.bfloat16, enabled=mixed):
            output, _ = network.track(features, state, causal)
        gradients.append(torch.autograd.grad(output.log_probability[..., 40].sum(), weights))
    for exact, found in zip(*gradients, strict=True):
        assert (found - exact).norm() < 0.3 * exact.norm()


def test_gradients_reach_the_segmenters_inputs_and_parameters():
    signals, network = shaken_signals(), SegmenterNetwork(SegmenterShape())
    windows = condition(signals)
    network(windows.ppg, windows.explained).sum().backward()
    for tensor in (signals.ppg, signals.acc, *network.parameters()):
        assert tensor.grad.isfinite().all() and tensor.grad.any()
