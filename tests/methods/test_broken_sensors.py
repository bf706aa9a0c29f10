"""The tracker and the segmenter on sensors that are partly broken, and on unusual hearts."""

from dataclasses import replace

import numpy as np
import pytest

from ppgtorch import analyze, simulate

both_modes = pytest.mark.parametrize("causal", [False, True])


def runner(**options):
    return simulate(120, seed=3, motion=["none", "walking", "running"], **options).recording


def notes_of(result):
    return " ".join(result.notes.note)


def assert_same_rates(broken, whole):
    assert (broken.windows.hr_bpm - whole.windows.hr_bpm).abs().mean() < 0.3


@both_modes
def test_a_dead_accelerometer_is_as_none(causal):
    recording = runner()
    counts = np.random.default_rng(0).integers(-1, 2, recording.acc.shape) + [[0], [0], [4096.0]]
    dead, absent = (analyze(replace(recording, acc=acc), causal=causal) for acc in (counts, None))
    assert_same_rates(dead, absent)


def test_a_dead_accelerometer_is_noted_where_the_rate_is_in_doubt():
    ppg = simulate(120, channels=1, motion=["none", "irregular"], snr_db=-25).recording.ppg
    acc = np.random.default_rng(0).integers(-1, 2, (3, 6000)).astype(float)
    assert "accelerometer shows only noise" in notes_of(analyze(ppg, 50, acc=acc))
    assert not notes_of(analyze(ppg, 50))


@both_modes
@pytest.mark.parametrize("position", [0, 2])
def test_a_channel_of_noise_is_left_out_and_named(position, causal):
    recording = runner()
    noise = np.random.default_rng(0).normal(size=recording.samples)
    noisy = replace(recording, ppg=np.insert(recording.ppg, position, noise, 0), channels=())
    broken, whole = analyze(noisy, causal=causal), analyze(recording, causal=causal)
    assert_same_rates(broken, whole)
    assert f"channel {position + 1} shows no pulse" in notes_of(broken)
    assert broken.windows.artifact[:10].max() == 0


@both_modes
@pytest.mark.parametrize("fs", [25, 24.9, 64])
def test_a_zero_in_every_twelfth_sample_is_no_pulse(fs, causal):
    recording = runner(fs=fs)
    dropped = replace(recording, ppg=recording.ppg * (np.arange(recording.samples) % 12 > 0))
    assert_same_rates(analyze(dropped, causal=causal), analyze(recording, causal=causal))


def played_at(hr_bpm, causal):
    """A resting pulse of 70 bpm, declared at another sampling rate."""
    ppg = simulate(2 * hr_bpm, 100, seed=2, channels=1, motion="none", hr_bpm=70).recording.ppg
    return analyze(ppg, 100 * hr_bpm / 70, causal=causal)


@both_modes
@pytest.mark.parametrize(("hr_bpm", "fraction"), [(33, 0.8), (44, 0.9)])
def test_a_slow_pulse_is_right_and_usable(hr_bpm, fraction, causal):
    windows = played_at(hr_bpm, causal).windows
    assert (windows.usable & ((windows.hr_bpm - hr_bpm).abs() < 3)).mean() > fraction


@both_modes
@pytest.mark.parametrize(("hr_bpm", "reason"), [(25, "slower than 30"), (250, "faster than 220")])
def test_a_pulse_beyond_the_range_is_doubted_with_the_reason(hr_bpm, reason, causal):
    result = played_at(hr_bpm, causal)
    assert not result.windows.usable.any()
    assert reason in notes_of(result)


def test_fibrillation_is_counted_and_is_no_artifact():
    for seed in (0, 3):
        truth = simulate(seed=seed, motion="none", hr_bpm=85, rhythm="af")
        windows = analyze(truth.recording).windows
        assert (windows.hr_bpm - truth.hr_bpm).abs().mean() < 3
        assert windows.usable.mean() > 0.4 and windows.artifact.mean() < 0.05


def test_fibrillation_with_two_waves_a_beat_is_right_or_doubted():
    for seed in (1, 2):
        truth = simulate(seed=seed, motion="none", hr_bpm=85, rhythm="af")
        windows = analyze(truth.recording).windows
        assert (windows.usable & ((windows.hr_bpm - truth.hr_bpm).abs() > 10)).mean() < 0.03


def test_ten_samples_a_second_serve():
    truth = simulate(120, 10, seed=3, motion=["none", "walking"])
    windows = analyze(truth.recording).windows
    assert (windows.hr_bpm - truth.hr_bpm).abs().median() < 1
    assert windows.artifact[:20].mean() < 0.05 < 0.8 < windows.artifact[35:].mean()


def test_a_clean_recording_has_no_note():
    assert analyze(simulate(motion="none").recording).notes.empty
