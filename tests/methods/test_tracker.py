from dataclasses import replace

import numpy as np
import pytest
import torch

from ppgtorch import Recording, analyze, simulate
from ppgtorch.methods.spec import choose
from tests.contracts import values_of

both_modes = pytest.mark.parametrize("causal", [False, True])


@both_modes
def test_it_follows_a_runner(causal):
    truths = [simulate(200, seed=seed, motion=["none", "walking", "running"]) for seed in range(6)]
    errors = [
        (analyze(t.recording, causal=causal).windows.hr_bpm - t.hr_bpm).abs().mean() for t in truths
    ]
    assert np.median(errors) < 1.5


@both_modes
@pytest.mark.parametrize("hr_bpm", [36, 45, 60, 170, 208])
def test_a_slow_heart_is_not_doubled_nor_a_fast_one_halved(hr_bpm, causal):
    time_s = np.arange(3000) / 50
    breath = np.sin(2 * np.pi * 0.25 * time_s)
    phase = 2 * np.pi * hr_bpm / 60 * time_s + 0.2 * breath
    noise = 0.05 * np.random.default_rng(0).standard_normal(3000)
    ppg = (
        np.sin(phase)
        + (1.3 if hr_bpm < 100 else 0.3) * np.sin(2 * phase + 1)
        + 0.3 * np.sin(3 * phase)
    )
    windows = analyze(ppg * (1 + 0.2 * breath) + 0.5 * breath + noise, 50, causal=causal).windows
    assert windows.hr_bpm.median() == pytest.approx(hr_bpm, abs=1.5)


def test_an_irregular_rhythm_widens_the_interval():
    def width(rhythm):
        truths = (simulate(seed=seed, motion="none", hr_bpm=90, rhythm=rhythm) for seed in range(4))
        windows = [analyze(truth.recording).windows for truth in truths]
        return np.median([each.hr_high_bpm - each.hr_low_bpm for each in windows])

    assert width("af") > 2 * width("sinus")


@both_modes
def test_noise_and_motion_without_a_pulse_are_not_usable(causal):
    white = np.random.default_rng(0).standard_normal((2, 30000))
    recordings = [Recording(white, 50), Recording(white[0].cumsum(), 50)]
    for seed, motion in enumerate(["running", "walking", "irregular"] * 2):
        truth = simulate(200, seed=seed, motion=motion, snr_db=-40)
        recordings.append(truth.recording)
    usable = np.concatenate([analyze(r, causal=causal).windows.usable for r in recordings])
    assert usable.mean() < 0.01


@both_modes
@pytest.mark.parametrize("gap_s", [0, 30])
def test_it_finds_another_rate_within_20_s(gap_s, causal):
    """In about a fifth of such walks, the stride hides the new rate for longer."""
    found = []
    for seed in range(8):
        before, after = (
            simulate(60, seed=seed, hr_bpm=rate, motion="walking").recording for rate in (75, 140)
        )
        ppg, acc = (
            np.concatenate([a, np.full((len(a), 50 * gap_s), np.nan), b], axis=1)
            for a, b in ((before.ppg, after.ppg), (before.acc, after.acc))
        )
        windows = analyze(ppg, 50, acc=acc, causal=causal).windows
        later = windows[windows.end_s >= 80 + gap_s]
        is_right = (later.hr_bpm - 140).abs() < 10
        assert is_right[later.usable].all()
        found.append(is_right.all())
    assert sum(found) >= 6


def test_a_slow_accelerometer_serves():
    truth = simulate(120, seed=4, motion="running")
    hr_bpm = analyze(
        truth.recording.ppg, 50, acc=truth.recording.acc[:, ::4], acc_fs=12.5
    ).windows.hr_bpm
    assert (hr_bpm - truth.hr_bpm).abs().median() < 1


def test_chunks_leave_no_seam():
    recording, cpu = simulate(400, 25, seed=1).recording, torch.device("cpu")
    method = choose("auto").shared(25.0, cpu)
    whole, cut = (values_of(method, [recording], size=size)[0]["hr_bpm"] for size in (900, 50))
    np.testing.assert_allclose(cut, whole, atol=0.05)


def test_the_segmenter_finds_bursts_and_auto_leaves_the_rest_alone():
    truth = simulate(300, seed=21, motion="bursts")
    result = analyze(truth.recording, signal=True)
    marked = np.zeros(truth.recording.samples, dtype=bool)
    for first, stop in (50 * result.artifacts.to_numpy()).round().astype(int):
        marked[first:stop] = True
    assert (marked == truth.artifact).mean() > 0.95
    np.testing.assert_array_equal(result.signal.ppg1[~marked], truth.recording.ppg[0, ~marked])


def test_red_without_infrared_gives_a_reason():
    recording = replace(simulate(20, motion="none", spo2_pct=97).recording, ir=None)
    result = analyze(recording)
    assert result.windows.spo2_pct.isna().all() and result.windows.hr_bpm.notna().all()
    assert "missing" in result.notes.note[0]


@pytest.mark.parametrize("duration_s", [30, 32])
def test_a_burst_in_the_last_two_seconds_is_marked(duration_s):
    ppg = simulate(duration_s, 25, channels=1, motion="none", seed=1).recording.ppg.copy()
    ppg[:, -45:] += 8 * ppg.std() * np.random.default_rng(0).standard_normal(45)
    marked = analyze(ppg, 25, method="segmenter").artifacts
    assert len(marked) == 1 and marked.start_s[0] > duration_s - 3
