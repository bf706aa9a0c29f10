import numpy as np
import pytest
import scipy.signal
import torch

from ppgtorch.functional.bands import band_limit, sliding_band_limit
from tests.contracts import DEVICES, check_kernel

NOISE = torch.randn(3, 10_000, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("device", DEVICES)
def test_contract(device):
    check_kernel(lambda x: band_limit(x, 50, 0.5, 6, 200), NOISE[:, :400], device=device)
    hops = NOISE.unflatten(-1, (-1, 100))
    check_kernel(lambda x: sliding_band_limit(x, 4, 50, 0.5, 6, 100), hops, device=device)


def test_band_limit_matches_a_zero_phase_butterworth_away_from_the_edges():
    time = np.arange(2000) / 125
    signal = 40 + time + sum(np.sin(2 * np.pi * hz * time) for hz in (0.2, 0.7, 2.1, 5, 30))
    expected = signal
    for order, hz, kind in ((2, 0.5, "high"), (4, 6, "low")):
        sections = scipy.signal.butter(order, hz, kind, fs=125, output="sos")
        expected = scipy.signal.sosfiltfilt(sections, expected)
    limited = band_limit(torch.tensor(signal), 125, 0.5, 6, 400)
    np.testing.assert_allclose(limited[100:300], expected[2::5][100:300], atol=0.01)


@pytest.mark.parametrize("fs", [20, 64, 125, 500])
@pytest.mark.parametrize(("high_hz", "length"), [(4, 100), (10, 200)])
def test_sharing_hops_changes_no_window(fs, high_hz, length):
    hop = 2 * fs
    signal = (1e5 + NOISE + NOISE.cumsum(-1))[:, : 10 * hop]
    shared = sliding_band_limit(signal.unflatten(-1, (-1, hop)), 4, fs, 0.4, high_hz, length)
    apart = band_limit(signal.double().unfold(-1, 4 * hop, hop), fs, 0.4, high_hz, length)
    np.testing.assert_allclose(shared, apart, atol=1e-4)


def test_a_jump_before_a_window_leaves_no_trace_in_it():
    hops = NOISE[0, :800].reshape(8, 100).clone()
    before = sliding_band_limit(hops, 4, 50, 0.4, 6, 100)
    hops[0] = 1e30
    assert torch.equal(sliding_band_limit(hops, 4, 50, 0.4, 6, 100)[1:], before[1:])
