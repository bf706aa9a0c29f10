import numpy as np
import pytest
import scipy.signal
import torch

from ppgtorch.functional.windowing import band_limit, sliding_windows, standardize
from tests.contracts import DEVICES, check_kernel

NOISE = torch.randn(3, 400, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize(
    "kernel",
    [standardize, lambda x: sliding_windows(x, 50, 20), lambda x: band_limit(x, 50, 0.5, 6, 200)],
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


def test_band_limit_matches_a_zero_phase_butterworth_away_from_the_edges():
    time = np.arange(2000) / 125
    signal = 40 + time + sum(np.sin(2 * np.pi * hz * time) for hz in (0.2, 0.7, 2.1, 5, 30))
    expected = signal
    for order, hz, kind in ((2, 0.5, "high"), (4, 6, "low")):
        sections = scipy.signal.butter(order, hz, kind, fs=125, output="sos")
        expected = scipy.signal.sosfiltfilt(sections, expected)
    limited = band_limit(torch.tensor(signal), 125, 0.5, 6, 400)
    np.testing.assert_allclose(limited[100:300], expected[2::5][100:300], atol=0.01)
