import numpy as np
import pytest
import torch

from ppgtorch.functional.glitches import remove_glitches


def pulse(fs, hr_bpm):
    phase = 2 * torch.pi * hr_bpm / 60 * torch.arange(2 * fs) / fs + torch.arange(12.0)[:, None]
    return phase.sin() + 0.4 * (2 * phase).sin()


@pytest.mark.parametrize("hr_bpm", [35, 90, 200])
@pytest.mark.parametrize("fs", [10, 25, 125])
def test_a_pulse_is_left_as_it_is(fs, hr_bpm):
    assert torch.equal(remove_glitches(pulse(fs, hr_bpm), fs), pulse(fs, hr_bpm))


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("first", range(12))
def test_dropped_samples_are_replaced_wherever_they_lie(first, width):
    clean = 1000 + pulse(50, 70)
    dropped = torch.from_numpy((np.arange(100) - first) % 12 < width)
    mended = remove_glitches(clean * ~dropped, 50)
    assert (mended - clean).abs().max() < 1.5
    assert (mended - clean).abs().mean() < 0.03 * width


@pytest.mark.parametrize("fs", [10, 16, 25, 64])
def test_passing_over_smooth_segments_changes_nothing(fs):
    generator = torch.Generator().manual_seed(0)
    segments = (torch.randn(4000, 2 * fs, generator=generator) ** 5).cumsum(-1) / 3
    segments += pulse(fs, 70)[0] * 10 ** (3 * torch.rand(4000, 1, generator=generator))
    # A tensor that takes a gradient has every segment examined.
    examined = remove_glitches(segments.clone().requires_grad_(), fs).detach()
    assert (examined != segments).any() and torch.equal(remove_glitches(segments, fs), examined)
