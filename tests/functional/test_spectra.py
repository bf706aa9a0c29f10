import numpy as np
import pytest
import scipy.signal
import torch

from ppgtorch import InputError
from ppgtorch.functional.spectra import fourier, interpolate_peak, peak_frequency, power_spectrum
from tests.contracts import DEVICES, check_kernel

NOISE = torch.randn(3, 200, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize(
    "kernel",
    [
        lambda x: fourier(x, 25, 0.5, 4, 50),
        lambda x: power_spectrum(x, 25, 0.5, 4, 50, "tukey"),
        interpolate_peak,
        lambda x: peak_frequency(x, 0.5, 4),
    ],
)
def test_contract(kernel, device):
    check_kernel(kernel, NOISE, device=device)


@pytest.mark.parametrize("samples", [1, 199, 200])
def test_fourier_matches_scipy_zoom_fft(samples):
    signal = NOISE[..., :samples].double()
    real, imaginary = fourier(signal, 25, 0.5, 4, 50)
    expected = scipy.signal.zoom_fft(signal.numpy(), [0.5, 4], 50, fs=25, endpoint=True)
    to_middle = np.exp(1j * np.pi * np.linspace(0.5, 4, 50) / 25 * (samples - 1))
    np.testing.assert_allclose(
        real + 1j * imaginary, expected * to_middle * 2 / samples, atol=1e-10
    )


@pytest.mark.parametrize("taper", ["boxcar", "hann", "tukey"])
def test_a_tone_between_bins_is_found_with_its_amplitude(taper):
    tone = 3 * torch.sin(2 * torch.pi * 2.013 * torch.arange(200) / 25)
    power = power_spectrum(tone, 25, 0.5, 4, 141, taper)
    assert peak_frequency(power, 0.5, 4) == pytest.approx(2.013, abs=0.003)
    assert power.max() == pytest.approx(9, rel=0.06)


def test_peak_of_a_parabola_is_exact_and_edges_stay():
    bins = torch.arange(9.0)
    values = torch.stack([-((bins - 3.3) ** 2), bins, -bins, 0 * bins])
    np.testing.assert_allclose(interpolate_peak(values), [3.3, 8, 0, 0], atol=1e-6)


def test_an_unknown_taper_is_refused():
    with pytest.raises(InputError, match="hann"):
        power_spectrum(torch.ones(50), 25, 1, 3, 9, "hanning")
