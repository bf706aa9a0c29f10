"""Real hearts that mislead a tracker: its rate is right, or it is not usable."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from ppgtorch import analyze, simulate
from ppgtorch.engine.signals import Signals
from ppgtorch.methods.conditioning import motion_in_g

BOTH_MODES = pytest.mark.parametrize("causal", [False, True])
TIME_S = np.arange(50 * 60) / 50


def pulses(time_s, beats_s, heights, width_s):
    since = ((time_s - beats_s[:, None]) / width_s).clip(0)
    return heights @ (since**2 * np.exp(-since))


def bigeminy(time_s, hr_bpm, coupling, height):
    """Every second beat comes after this share of the mean interval, and has this height."""
    beats = np.arange(-2, 200)
    is_early = beats % 2 == 1
    beats_s = 60 / hr_bpm * (beats - (1 - coupling) * is_early)
    return pulses(time_s, beats_s, np.where(is_early, height, 1.0), 0.08)


def usable_and_wrong(ppg, hr_bpm, causal):
    windows = analyze(ppg, 50, method="tracker", causal=causal).windows
    assert windows.worn.all()
    return (windows.usable & ((windows.hr_bpm - hr_bpm).abs() > 10)).mean()


@BOTH_MODES
@pytest.mark.parametrize(
    ("hr_bpm", "coupling", "height"),
    [(75, 0.8, 1), (90, 0.7, 0.7), (90, 0.7, 0.4), (100, 0.7, 0.4)],
)
def test_bigeminy_is_not_halved_and_usable(hr_bpm, coupling, height, causal):
    assert usable_and_wrong(bigeminy(TIME_S, hr_bpm, coupling, height), hr_bpm, causal) == 0


@BOTH_MODES
@pytest.mark.parametrize("hr_bpm", [45, 60, 90])
def test_a_tall_second_wave_is_no_extra_beat(hr_bpm, causal):
    """The tallest are as like bigeminy as a single beat, and may be doubted."""
    usable = []
    for seed in (1, 2, 6):  # These draw such a wave.
        truth = simulate(40, 25, seed=seed, motion="none", hr_bpm=hr_bpm)
        windows = analyze(truth.recording, method="tracker", causal=causal).windows
        assert not (windows.usable & ((windows.hr_bpm - truth.hr_bpm).abs() > 3)).any()
        usable.append(windows.usable.mean())
    assert np.mean(usable) > 0.5


@BOTH_MODES
@pytest.mark.parametrize("model", ["shipped", "commercial"])
@pytest.mark.parametrize("hr_bpm", [45, 60, 72])
def test_a_slow_smooth_pulse_is_not_taken_for_breathing(hr_bpm, model, causal):
    phase = 2 * np.pi * hr_bpm / 60 * TIME_S
    for turn in (0.3, 1.0, 3.5):
        ppg = np.sin(phase) + 0.35 * np.sin(2 * phase + turn)
        windows = analyze(ppg, 50, method="tracker", model=model, causal=causal).windows
        assert windows.usable.mean() > 0.9 and (windows.hr_bpm - hr_bpm).abs().max() < 2


def test_the_causal_rate_rises_in_exercise_that_hides_the_pulse():
    rises = []
    for seed in range(6):
        truth = simulate(120, 25, seed=seed, channels=1, motion=["none", "repetitions"], snr_db=-25)
        hr_bpm = analyze(truth.recording, method="tracker", causal=True).windows.hr_bpm
        rises.append(hr_bpm[-5:].mean() - hr_bpm[:20].mean())
    assert np.mean(rises) > 20


@pytest.mark.parametrize("gravity", [(0, 0, 1), (0, -9.81, 0), (2365, 2365, 2365), (0, 0, 0)])
def test_motion_is_measured_in_g_wherever_there_is_gravity(gravity):
    g = np.linalg.norm(gravity)
    swing = np.outer([1, 0, 0], 0.3 * np.sqrt(2) * np.sin(2 * np.pi * 2 * TIME_S))
    acc = torch.tensor(np.reshape(gravity, (3, 1)) + (g or 1) * swing).float()[None]
    np.testing.assert_allclose(motion_in_g(Signals(acc, 50, acc=acc)), 0.3 * bool(g), atol=0.01)


@BOTH_MODES
def test_channels_that_show_far_more_motion_do_not_spoil_a_good_one(causal):
    errors = []
    for seed in (0, 3, 4, 5):
        motion = ["none", "irregular"]
        good, poor = (simulate(120, 25, seed=seed, motion=motion, snr_db=db) for db in (-5, -28))
        every = np.vstack([poor.recording.ppg[[1, 1]], good.recording.ppg[:1]])
        found = (
            analyze(ppg, 25, acc=good.recording.acc, method="tracker", causal=causal).windows.hr_bpm
            for ppg in (every, every[2:])
        )
        errors.append([(hr_bpm - good.hr_bpm).abs().mean() for hr_bpm in found])
    together, alone = np.mean(errors, axis=0)
    assert together < alone + 0.1


@BOTH_MODES
@pytest.mark.parametrize("hr_bpm", [200, 230, 260])
def test_a_fast_heart_does_not_read_as_its_breathing(hr_bpm, causal):
    beats_s = np.arange(-2, 300) * 60 / hr_bpm
    ppg = pulses(TIME_S, beats_s, np.ones(len(beats_s)), 0.035)
    breathing = 1.5 * ppg.std() * np.sin(2 * np.pi * 48 / 60 * TIME_S)
    assert usable_and_wrong(ppg + breathing, hr_bpm, causal) == 0


@BOTH_MODES
@pytest.mark.parametrize("gravity", [1.0, 9.81, 4096.0])
def test_an_accelerometer_that_feels_only_the_heartbeat_is_still(gravity, causal):
    recording = simulate(60, 25, seed=2, channels=1, hr_bpm=62, motion="none").recording
    beat = np.gradient(recording.ppg[0])
    acc = [[0.3], [-0.1], [0.95]] + np.outer([0.005, 0.002, -0.003], beat / beat.std())
    felt, without = (
        analyze(replace(recording, acc=each), method="tracker", causal=causal).windows
        for each in (gravity * acc, None)
    )
    assert felt.usable.mean() > 0.95
    np.testing.assert_allclose(felt.hr_bpm, without.hr_bpm, atol=0.1)


@pytest.mark.parametrize("offset_g", [None, 32.0])
def test_walking_is_fitted_out_without_gravity_and_in_unsigned_counts(offset_g):
    recording = simulate(60, 25, seed=3, channels=1, motion="walking").recording
    acc = recording.acc - recording.acc.mean(1, keepdims=True) * (offset_g is None)
    found, expected = (
        analyze(replace(recording, acc=each), method="tracker").windows.hr_bpm
        for each in (acc + (offset_g or 0), recording.acc)
    )
    assert (found - expected).abs().mean() < 0.2
