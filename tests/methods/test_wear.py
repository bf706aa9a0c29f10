"""No rate without a living pulse, and a rate wherever one may be hidden."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from benchmarks.accuracy.unworn import unworn
from ppgtorch import Recording, Stream, analyze, read, simulate
from ppgtorch.methods.tracker.wear import LEAST_CREDIT, MOST_CREDIT, bounded_sums

BOTH_MODES = pytest.mark.parametrize("causal", [False, True])
TIME_S = np.arange(25 * 120) / 25


def lamp(random):
    """Mains flicker at 100 Hz, sampled at 25.3 Hz by a clock that claims 25."""
    flicker = np.abs(np.sin(2 * np.pi * 50 * TIME_S * 25 / 25.3))
    return 1e4 + 50 * flicker + random.normal(0, 0.5, len(TIME_S))


def table(random):
    return np.round(500 + random.normal(0, 3, len(TIME_S)))


@BOTH_MODES
@pytest.mark.parametrize("light", [lamp, table])
def test_an_idle_sensor_has_no_rate_note_beat_or_saturation(light, causal):
    random = np.random.default_rng(0)
    red, ir = light(random), light(random)
    result = analyze(Recording(ir, 25, red=red, ir=ir), causal=causal, beats=True)
    windows = result.windows[1:]
    assert not windows.worn.any() and not windows.usable.any()
    assert windows[["hr_bpm", "hr_low_bpm", "hr_high_bpm", "spo2_pct"]].isna().all(axis=None)
    assert not (result.beats.time_s > 8).any()
    assert all("SpO2" in note for note in result.notes.note)


@BOTH_MODES
def test_a_sensor_that_is_handled_or_carried_has_no_rate(causal):
    random = np.random.default_rng(1)
    swing = simulate(120, 25, motion="walking").recording.acc
    bag = Recording(swing[0] - 0.6 * swing[2] + random.normal(0, 0.05, 3000), 25, acc=swing)
    for recording in (bag, unworn("handled", random, 120, 25)):
        assert analyze(recording, method="tracker", causal=causal).windows.worn.mean() < 0.1


@BOTH_MODES
def test_a_pulse_that_motion_hides_for_minutes_is_still_worn(causal):
    motion = ["none", *["running"] * 5, "none"]
    recording = simulate(420, 25, channels=1, motion=motion, snr_db=-30).recording
    assert analyze(recording, method="tracker", causal=causal).windows.worn.all()


@BOTH_MODES
@pytest.mark.parametrize("hr_bpm", [60, 75, 100])
def test_a_paced_heart_is_worn(hr_bpm, causal):
    since_s = TIME_S % (60 / hr_bpm)
    wave = since_s**2 * np.exp(-since_s / 0.07) + 0.001 * np.exp(-(((since_s - 0.42) / 0.1) ** 2))
    windows = analyze(wave, 25, method="tracker", causal=causal).windows
    assert windows.worn.all() and (windows.hr_bpm - hr_bpm).abs().median() < 1


def test_a_stream_notices_a_sensor_taken_off_and_put_on_again():
    pulse = simulate(60, 25, channels=1, motion="none").recording.ppg[0]
    ppg = np.concatenate([pulse, table(np.random.default_rng(0))[:1500], pulse])
    stream = Stream(25, method="tracker")
    worn = np.concatenate([stream.push(chunk).worn for chunk in np.split(ppg, 6)])
    assert worn[:27].all() and not worn[48:57].any() and worn[66:].all()
    assert (worn == analyze(ppg, 25, method="tracker", causal=True).windows.worn).all()


def test_short_bursts_between_the_anchors_are_worn_only_if_others_show_a_pulse():
    def worn(ppg, starts_s):
        in_burst = ((TIME_S[:, None] >= starts_s) & (TIME_S[:, None] < np.add(starts_s, 8))).any(1)
        return analyze(np.where(in_burst, ppg, np.nan), 25, method="tracker").windows.worn.sum()

    pulse = simulate(len(TIME_S) / 25, 25, channels=1, motion="none").recording.ppg[0]
    assert worn(table(np.random.default_rng(0)), [14, 34]) == 0
    assert worn(pulse, [0, 14, 34]) == 3


def test_a_window_with_a_gap_is_not_worn_and_its_neighbours_are():
    recording = simulate(60, 25, channels=1, motion="none").recording
    ppg = np.where(np.arange(1500) // 50 == 15, np.nan, recording.ppg)
    worn = analyze(replace(recording, ppg=ppg)).windows.worn
    assert np.flatnonzero(~worn).tolist() == [12, 13, 14, 15]


@pytest.mark.parametrize("count", [1, 2, 37, 64])
def test_the_bounded_sums_are_those_of_a_loop(count):
    steps = 3 * torch.randn(1, count, generator=torch.Generator().manual_seed(0))
    credit, expected = 0.5, []
    for step in steps[0].tolist():
        credit = min(max(credit + step, LEAST_CREDIT), MOST_CREDIT)
        expected.append(credit)
    np.testing.assert_allclose(bounded_sums(steps, torch.tensor([[0.5]]))[0], expected, atol=1e-4)


@BOTH_MODES
def test_a_real_covered_sensor_has_no_rate(shared, causal):
    recording = read(shared / "data/not_worn/e4_covered.parquet")
    assert analyze(recording, method="tracker", causal=causal).windows.hr_bpm.notna().mean() < 0.05
