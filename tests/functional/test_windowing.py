import numpy as np
import pytest
import scipy.stats
import torch

from ppgtorch.functional.windowing import (
    between,
    held,
    interleaved,
    sliding_all,
    sliding_windows,
    standardize,
)
from tests.contracts import DEVICES, check_kernel

NOISE = torch.randn(3, 400, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize(
    "kernel",
    [standardize, lambda x: sliding_windows(x, 50, 20), lambda x: sliding_all(x > -1, 5)],
)
def test_contract(kernel, device):
    check_kernel(kernel, NOISE, device=device)


def test_windows_match_numpy():
    expected = np.lib.stride_tricks.sliding_window_view(NOISE.numpy(), 50, axis=-1)[:, ::20]
    np.testing.assert_array_equal(sliding_windows(NOISE, 50, 20), expected)


@pytest.mark.parametrize("gain", [1e-25, 1, 1e25])
def test_standardize_matches_scipy_at_any_gain(gain):
    expected = scipy.stats.zscore(NOISE.double().numpy(), axis=-1)
    np.testing.assert_allclose(standardize((NOISE + 3) * gain), expected, atol=1e-5)


def test_a_constant_standardizes_to_zero():
    assert not standardize(torch.full((100,), 0.3)).any()


@pytest.mark.parametrize("length", [1, 2, 7, 8, 399, 400])
def test_sliding_all_matches_numpy(length):
    flags = NOISE > -2.6
    expected = np.lib.stride_tricks.sliding_window_view(flags.numpy(), length, axis=-1).all(-1)
    np.testing.assert_array_equal(sliding_all(flags, length), expected)


@pytest.mark.parametrize("stride", [2, 3])
@pytest.mark.parametrize("count", [1, 6, 7, 8])
def test_a_line_is_recovered_from_its_anchors_up_to_the_last(count, stride):
    line = torch.arange(float(count))[None]
    anchors = line[:, ::stride]
    recovered = interleaved([anchors, *between(anchors, torch.ones_like(anchors), stride)], count)
    torch.testing.assert_close(recovered, line.clamp_max(anchors.max()))
    assert held(anchors, stride, count).tolist() == (line // stride * stride).tolist()


def test_an_empty_window_has_no_part_in_its_neighbours():
    values, valid = torch.tensor([[1.0, -1e4, 3.0, 6.0]]), torch.tensor([[1.0, 0.0, 1.0, 1.0]])
    found = torch.cat(between(values, valid, 3))
    torch.testing.assert_close(found, torch.tensor([[1.0, 3.0, 4.0, 6.0], [1.0, 3.0, 5.0, 6.0]]))
