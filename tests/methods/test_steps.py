"""Each step of a paper's method runs, and does what the paper has it for."""

import numpy as np
import pytest
import torch

from ppgtorch import analyze
from ppgtorch.functional.spectra import peak_frequency, power_spectrum
from ppgtorch.methods.imar.method import Components, Imar
from ppgtorch.methods.tscm.method import Tscm
from tests.contracts import needs_cuda

TIME_S = np.arange(2000) / 50


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


@pytest.fixture
def watch(monkeypatch):
    """Records the arguments and the result of each call of a method's step."""

    def calls_of(method, name):
        calls, step = [], getattr(method, name)

        def watched(self, *arguments):
            calls.append((arguments, step(self, *arguments)))
            return calls[-1][1]

        monkeypatch.setattr(method, name, watched)
        return calls

    return calls_of


def test_tscm_aligns_the_channels_with_the_motion_before_it_decomposes_them(watch):
    steps_s = np.cumsum(np.random.default_rng(0).uniform(0.9, 1.4, 40))

    def impacts(delay_s):
        return np.exp(-0.5 * ((TIME_S[:, None] - steps_s - delay_s) / 0.08) ** 2).sum(1)

    calls = watch(Tscm, "pulse_projector")
    analyze(np.stack([impacts(0.08), impacts(-0.08)]), 50, acc=impacts(0)[None], method="tscm")
    ppg, acc = calls[0][0][0][0], calls[0][0][1][0, :, :1]
    # Each channel is 80 ms off, at which its correlation with the motion is about 0.7.
    assert torch.cosine_similarity(ppg, acc, dim=-1).median(0).values.min() > 0.95


def revolutions_bpm(pulse, hz, ratio):
    """The rate of a point that circles at about `hz`, by a Kalman filter that is run step by step."""
    turn = np.exp(2j * np.pi * hz / 8)
    points = np.lib.stride_tricks.sliding_window_view(pulse, 16) @ turn ** -np.arange(16)
    track, variance = [points[0]], 1.0
    for point in points[1:]:
        predicted, variance = track[-1] * turn, variance + ratio
        gain = variance / (variance + 1)
        track.append(predicted + gain * (point - predicted))
        variance *= 1 - gain
    track = np.array(track)
    drift = np.average(np.angle(track[1:] / track[:-1] / turn), weights=np.abs(track[1:]) ** 2)
    return 60 * (hz + drift * 8 / (2 * np.pi))


@pytest.mark.parametrize("ratio", [0.05, 0.002])
def test_tscm_counts_the_revolutions_of_a_kalman_filtered_point(watch, ratio):
    calls = watch(Tscm, "count_revolutions")
    ppg = np.sin(2 * np.pi * 1.5 * TIME_S) + 1.5 * noise(2000)
    options = {"method": "tscm", "config": {"kalman_ratio": ratio}, "device": "cpu"}
    analyze(ppg, 50, acc=np.zeros((3, 2000)), **options)
    (pulse,), (readings_bpm, _) = calls[0]
    pulse = pulse[0, :, 0].double()
    hz = peak_frequency(power_spectrum(pulse, 8, 0.5, 10 / 3, 171, "tukey"), 0.5, 10 / 3)
    expected = [
        revolutions_bpm(*window, ratio * (12.5 / 8) ** 2)
        for window in zip(pulse.numpy(), hz.numpy(), strict=True)
    ]
    np.testing.assert_allclose(readings_bpm[0, :, 0], expected, atol=0.005)


def test_imar_takes_the_noise_off_the_component_that_it_matches():
    tone = torch.sin(2 * torch.pi * 1.25 * torch.arange(100) / 12.5)
    hz = torch.tensor([1.25, *[torch.nan] * 3]).expand(1, 20, 1, 4)
    waves = tone + 0.3 * torch.tensor(noise(1, 20, 1, 4, 100)).float()
    rebuilt = Imar(50).rebuild(Components(waves, hz), Components(tone.expand_as(waves), hz))
    assert (rebuilt - tone).std() < 0.3 / 2


@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=needs_cuda)])
def test_imar_reaches_a_window_that_is_exactly_its_reach_away(device):
    ppg = np.sin(2 * np.pi * 1.25 * np.arange(150 * 125) / 125)
    windows = analyze(ppg, 125, method="imar", mask=[[18, 150]], device=device).windows
    assert windows.start_s[windows.hr_bpm.notna()].max() == 10 + 120


def test_imar_comes_closer_to_the_pulse_as_it_iterates():
    pulse = np.sin(2 * np.pi * 1.25 * TIME_S)
    ppg = pulse + 3 * noise(3, 2000) * (TIME_S >= 12)

    def error(iterations):
        config = {"iterations": iterations}
        result = analyze(ppg, 50, method="imar", mask=[[12, 40]], signal=True, config=config)
        return (result.signal.filter(like="ppg").to_numpy().T - pulse)[:, 700:1900].std()

    assert error(4) < 0.985 * error(1)


def test_ica_finds_a_pulse_that_no_channel_shows():
    phase = 2 * np.pi * 1.3 * TIME_S
    pulse = np.sin(phase) + 0.5 * np.sin(2 * phase + 1) + 0.25 * np.sin(3 * phase)
    motion = 60 * np.convolve(noise(2000), np.hanning(9), "same")
    ppg = pulse + np.outer([1, 0.6], motion) + 0.01 * noise(2, 2000, seed=1)
    # The beats come from the filtered channels, where the motion in the pulse's band remains.
    assert (analyze(ppg, 50, method="ica").windows.hr_bpm - 78).abs().median() < 5
