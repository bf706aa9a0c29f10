import numpy as np
import pytest
import scipy.signal
import torch

from ppgtorch.functional.resampling import resample
from tests.contracts import DEVICES, check_kernel

NOISE = torch.randn(3, 400, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("fs", [125, 64, 20])
def test_contract(fs, device):
    check_kernel(lambda x: resample(x, fs, 25), NOISE, device=device)


@pytest.mark.parametrize("fs", [1000, 512, 125, 64, 20])
def test_matches_scipy_polyphase(fs):
    expected = scipy.signal.resample_poly(NOISE.double(), 25, fs, axis=-1, padtype="edge")
    np.testing.assert_allclose(resample(NOISE.double(), fs, 25), expected, atol=3e-3)


def test_an_odd_rate_does_not_drift():
    def tone(samples, fs):
        return torch.sin(2 * torch.pi * 2 * torch.arange(samples, dtype=torch.float64) / fs)

    moved = resample(tone(50000, 24.947), 24.947, 25)
    np.testing.assert_allclose(moved[20:-20], tone(len(moved), 25)[20:-20], atol=3e-3)


def test_causal_is_the_same_but_late():
    late = resample(NOISE, 125, 25, causal=True)
    np.testing.assert_allclose(late[:, 10:], resample(NOISE, 125, 25)[:, :-10], atol=1e-6)
    np.testing.assert_allclose(
        resample(NOISE[:, :201], 125, 25, causal=True), late[:, :41], atol=1e-6
    )
