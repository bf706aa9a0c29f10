import pytest
import torch

from ppgtorch.nn.rate_features import LENGTH, Conditioned
from ppgtorch.nn.segmenter import SegmenterNetwork, SegmenterShape
from ppgtorch.nn.tracker import TrackerNetwork, TrackerShape


def random_windows():
    torch.manual_seed(0)
    ppg, acc = (torch.randn(2, 6, rows, LENGTH, requires_grad=True) for rows in (2, 3))
    return Conditioned(ppg, torch.ones(2, 6, 2, dtype=torch.bool), acc, torch.zeros(2, 6, 2))


@pytest.mark.parametrize("causal", [False, True])
def test_gradients_reach_the_trackers_inputs_and_parameters(causal):
    windows, network = random_windows(), TrackerNetwork(TrackerShape())
    output, _ = network(windows, network.initial_state(windows.ppg), causal)
    assert output.embedding.shape == (2, 6, network.shape.width)
    output.log_probability[..., 40].sum().backward()
    for tensor in (windows.ppg, windows.acc, *network.parameters()):
        assert tensor.grad.isfinite().all() and tensor.grad.any()


def test_gradients_reach_the_segmenters_input_and_parameters():
    windows, network = random_windows(), SegmenterNetwork(SegmenterShape())
    network(windows.ppg).sum().backward()
    for tensor in (windows.ppg, *network.parameters()):
        assert tensor.grad.isfinite().all() and tensor.grad.any()
