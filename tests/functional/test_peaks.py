import numpy as np
import pytest
import scipy.signal
import torch

from ppgtorch.functional.peaks import find_peaks, first_peaks, highest_peaks, peak_offsets
from tests.contracts import DEVICES, check_kernel

NOISE = torch.randn(3, 200, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize(
    "kernel",
    [
        lambda x: find_peaks(x, 5),
        peak_offsets,
        lambda x: highest_peaks(x, 4),
        lambda x: first_peaks(x, find_peaks(x, 5), 30),
    ],
)
def test_contract(kernel, device):
    check_kernel(kernel, NOISE, device=device)


@pytest.mark.parametrize("distance", [1, 2, 9])
def test_peaks_match_scipy(distance):
    expected = scipy.signal.argrelmax(NOISE.numpy(), axis=1, order=distance)
    np.testing.assert_array_equal(np.nonzero(find_peaks(NOISE, distance).numpy()), expected)


def test_a_plateau_has_one_peak_and_a_constant_none():
    marks = find_peaks(torch.tensor([[0.0, 1, 1, 1, 0], [2, 2, 2, 2, 2]]))
    assert marks.nonzero().tolist() == [[0, 1]]


def test_peaks_between_samples_come_by_height_or_in_order():
    place = torch.arange(30.0)
    hills = torch.maximum(1 - (place - 7.25) ** 2 / 50, 2 - (place - 20.6) ** 2 / 10)
    np.testing.assert_allclose(highest_peaks(hills, 3)[0], [20.6, 7.25, np.nan], atol=1e-4)
    in_order, _ = first_peaks(hills, find_peaks(hills), 3)
    np.testing.assert_allclose(in_order, [7.25, 20.6, np.nan], atol=1e-4)
