import numpy as np
import pytest
import scipy.signal
import torch

from ppgtorch.functional.demodulation import demodulate, instantaneous_frequency
from tests.contracts import DEVICES, check_kernel

NOISE = torch.randn(3, 400, generator=torch.Generator().manual_seed(0))
TIME_S = torch.arange(400, dtype=torch.float64) / 25
TAPS = torch.tensor(scipy.signal.firwin(75, 0.4, fs=25))


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize(
    "kernel",
    [
        lambda x: demodulate(x, x.flip(-1), TAPS.to(x)),
        lambda x: instantaneous_frequency(x, x.flip(-1), 25),
    ],
)
def test_contract(kernel, device):
    check_kernel(kernel, NOISE, device=device)


def test_demodulation_along_a_chirp_gives_its_amplitude_and_phase():
    phase = 2 * torch.pi * (1.5 * TIME_S + 0.05 * TIME_S**2)
    real, imaginary = demodulate(3 * torch.cos(phase + 0.7), phase, TAPS)
    np.testing.assert_allclose((real + 1j * imaginary)[40:-40], 3 * np.exp(0.7j), atol=0.01)


def test_a_tone_turns_at_its_own_frequency():
    phase = 2 * torch.pi * 2.1 * TIME_S
    np.testing.assert_allclose(
        instantaneous_frequency(phase.cos(), phase.sin(), 25), 2.1, atol=0.01
    )
