import numpy as np
import pytest
import torch

from ppgtorch.functional.counting import count_upstrokes, rise_autocorrelation

FS = 12.5


def pulses(beats_s, heights):
    """Each rises in a fifth of a second, and dies away."""
    since_s = np.arange(100)[:, None] / FS - beats_s
    waves = heights / (1 + np.exp(-since_s / 0.05)) * np.exp(-since_s.clip(0) / 0.4)
    return torch.from_numpy(waves.sum(1))


@pytest.mark.parametrize("polarity", [1, -1])
def test_irregular_beats_give_their_mean_rate(polarity):
    beats_s = np.array([0.5, 1.1, 2.2, 2.8, 3.5, 4.8, 5.4, 6.5, 7.3])
    count = count_upstrokes(polarity * pulses(beats_s, 1), FS, torch.tensor([0.4]))
    assert 60 * count.rate_hz.item() == pytest.approx(60 * 8 / 6.8, abs=0.3)


def test_only_the_lower_threshold_counts_a_small_beat():
    signal = pulses(np.arange(0.5, 7.6), np.array([1, 1, 1, 0.35, 1, 1, 1, 1]))
    rate_hz = count_upstrokes(signal, FS, torch.tensor([0.5, 0.15])).rate_hz
    assert rate_hz.tolist() == pytest.approx([6 / 7, 1], abs=0.01)


@pytest.mark.parametrize("polarity", [1, -1])
@pytest.mark.parametrize("lag", [5, 7])
def test_a_second_upstroke_recurs_at_its_delay(lag, polarity):
    beats_s = np.arange(0.3, 7, 1.5)
    signal = pulses(beats_s, 1) + pulses(beats_s + lag / FS, 0.7)
    slope = count_upstrokes(polarity * signal, FS, torch.tensor([0.4])).slope
    recurring = rise_autocorrelation(slope, range(3, 10))
    assert recurring.argmax() == lag - 3 and 0.25 < recurring.max() < 0.5
