import numpy as np
import pytest
import scipy.signal
import torch

from ppgtorch import InputError
from ppgtorch.functional.filters import band_pass, fir, low_pass_taps
from tests.contracts import DEVICES, check_kernel

NOISE = torch.randn(3, 20000, generator=torch.Generator().manual_seed(0))
BANDS = [(0.1, 10, "bandpass", [0.1, 10]), (0, 4, "lowpass", 4), (0.5, 99, "highpass", 0.5)]


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize(
    "kernel",
    [
        lambda x: fir(x, x[..., :31]),
        lambda x: low_pass_taps(1 + x[..., 0].abs(), 25, 31),
        lambda x: band_pass(x, 25, 0.5, 4),
        lambda x: band_pass(x, 25, 0.5, 4, causal=True),
    ],
)
def test_contract(kernel, device):
    check_kernel(kernel, NOISE[:, :200], device=device)


@pytest.mark.parametrize("exporting", [False, True])
@pytest.mark.parametrize("length", [1, 8, 31, 451])
def test_fir_is_a_convolution(length, exporting, monkeypatch):
    monkeypatch.setattr(torch.compiler, "is_exporting", lambda: exporting)
    x, taps = NOISE[0, :100].double(), NOISE[1, :length].double()
    np.testing.assert_allclose(fir(x, taps), scipy.signal.convolve(x, taps, "same"), atol=1e-10)
    np.testing.assert_allclose(
        fir(x, taps, causal=True), scipy.signal.lfilter(taps, 1, x), atol=1e-10
    )


def test_taps_match_firwin():
    taps = low_pass_taps(torch.tensor(1.5, dtype=torch.float64), 25, 65)
    np.testing.assert_allclose(taps, scipy.signal.firwin(65, 1.5, fs=25), atol=1e-12)


@pytest.mark.parametrize(("dtype", "atol"), [(torch.float64, 1e-8), (torch.float32, 2e-4)])
@pytest.mark.parametrize(("low", "high", "kind", "edges"), BANDS)
def test_band_pass_matches_second_order_sections(low, high, kind, edges, dtype, atol):
    x = NOISE[0].double().numpy() + 100
    sos = scipy.signal.butter(3, edges, kind, fs=80, output="sos")
    given = torch.tensor(x, dtype=dtype)
    both_ways = scipy.signal.sosfiltfilt(sos, x, padlen=len(x) - 1)
    np.testing.assert_allclose(band_pass(given, 80, low, high), both_ways, atol=atol)
    one_way, _ = scipy.signal.sosfilt(sos, x, zi=scipy.signal.sosfilt_zi(sos) * x[0])
    np.testing.assert_allclose(band_pass(given, 80, low, high, causal=True), one_way, atol=atol)


@pytest.mark.parametrize("band", [(4, 0.5), (-1, 4), (13, 20), (1, 4, 0)])
def test_an_impossible_band_is_refused(band):
    with pytest.raises(InputError, match="low_hz"):
        band_pass(torch.zeros(100), 25, *band)
