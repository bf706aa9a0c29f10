import math
import sys

import pytest
import torch

from ppgtorch.functional import vfcdm
from ppgtorch.functional.vfcdm import strided_vfcdm
from tests.contracts import DEVICES, check_kernel

TIME_S = torch.arange(500) / 25


def test_it_follows_a_chirp():
    hz, power = vfcdm(torch.sin(2 * math.pi * (TIME_S + 0.05 * TIME_S**2)), 25)
    ridge = hz.gather(0, power.argmax(0, keepdim=True))[0]
    assert (ridge - (1 + 0.1 * TIME_S))[75:-75].abs().max() < 0.03


def test_it_parts_two_close_tones_and_keeps_their_power():
    tones = torch.sin(2 * math.pi * 1.5 * TIME_S) + 0.7 * torch.sin(2 * math.pi * 2.05 * TIME_S)
    hz, power = (values[:, 150:-150] for values in vfcdm(tones, 25, filter_s=6))
    for tone_hz, amplitude in ((1.5, 1), (2.05, 0.7)):
        near = (power * ((hz - tone_hz).abs() < 0.1)).sum(0).mean()
        assert near == pytest.approx(amplitude**2, rel=0.1)


@pytest.mark.parametrize("device", DEVICES)
def test_device_rules(device):
    tones = torch.sin(2 * math.pi * torch.tensor([[1.1], [2.4]]) * TIME_S)
    check_kernel(lambda x: vfcdm(x, 25)[1], tones, device=device, atol=2e-3)


@pytest.mark.parametrize("stride", [1, 5])
def test_a_short_signal_by_products_equals_one_by_fft(stride, monkeypatch):
    signal = torch.randn(2, 200, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    found = strided_vfcdm(signal, 25, stride)
    monkeypatch.setattr(sys.modules[vfcdm.__module__], "_LONGEST_BY_PRODUCT", 0)
    for values, whole in zip(found, vfcdm(signal, 25), strict=True):
        torch.testing.assert_close(values, whole[..., stride // 2 :: stride])
