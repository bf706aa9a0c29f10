import numpy as np
import pytest
import scipy.signal
import torch

from ppgtorch.functional.demodulation import demodulate, instantaneous_frequency, sliding_projection
from tests.contracts import DEVICES, check_kernel

NOISE = torch.randn(3, 400, generator=torch.Generator().manual_seed(0))
TIME_S = torch.arange(400, dtype=torch.float64) / 25
TAPS = torch.tensor(scipy.signal.firwin(75, 0.4, fs=25))


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize(
    "kernel",
    [
        lambda x: demodulate(x, x.flip(-1), TAPS.to(x)),
        lambda x: sliding_projection(x, 25, x[..., :4].abs(), TAPS.to(x), 5),
        lambda x: instantaneous_frequency(x, x.flip(-1), 25),
    ],
)
def test_contract(kernel, device):
    check_kernel(kernel, NOISE, device=device)


def test_demodulation_along_a_chirp_gives_its_amplitude_and_phase():
    phase = 2 * torch.pi * (1.5 * TIME_S + 0.05 * TIME_S**2)
    real, imaginary = demodulate(3 * torch.cos(phase + 0.7), phase, TAPS)
    np.testing.assert_allclose((real + 1j * imaginary)[40:-40], 3 * np.exp(0.7j), atol=0.01)


def test_projection_is_a_correlation_with_a_complex_exponential():
    real, imaginary = sliding_projection(NOISE[0].double(), 25, torch.tensor([1.0, 2]), TAPS, 3)
    wave = TAPS.numpy() * np.exp(2j * np.pi * 2 * np.arange(-37, 38) / 25)
    expected = 2 * scipy.signal.correlate(NOISE[0].double(), wave, "valid")[::3]
    np.testing.assert_allclose((real + 1j * imaginary)[1], expected, atol=1e-10)


def test_a_projected_tone_turns_at_its_own_frequency():
    parts = sliding_projection(torch.cos(2 * torch.pi * 2.1 * TIME_S), 25, torch.tensor([2]), TAPS)
    np.testing.assert_allclose(instantaneous_frequency(*parts, 25), 2.1, atol=0.01)
