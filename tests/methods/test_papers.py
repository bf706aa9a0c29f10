"""What each paper's method promises."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

from ppgtorch import analyze, simulate
from ppgtorch.data.datasets import load_dataset
from ppgtorch.evaluation.scores import score
from ppgtorch.methods import default_settings
from ppgtorch.methods.spec import choose
from ppgtorch.settings import read_config

CONFIGS = Path(__file__).parents[2] / "configs"


@pytest.mark.parametrize(
    ("options", "recordings", "papers_bpm"),
    [
        ({"config": CONFIGS / "carma_running.yaml"}, slice(12), 2.26),
        ({"config": CONFIGS / "carma_other.yaml"}, slice(12, None), 9.16),
        ({"method": "carma"}, slice(12), 2.60),
        ({"method": "carma"}, slice(12, None), 8.59),
        ({"method": "tscm"}, slice(12), 2.21),
    ],
)
def test_the_papers_figures_on_spc(shared, options, recordings, papers_bpm):
    items = load_dataset(shared / "data" / "spc2015")[recordings]
    assert score(items, choose(**options), torch.device("cpu")).mae_bpm.mean() <= papers_bpm


@pytest.mark.parametrize("table", ["running", "other"])
def test_the_configs_hold_the_shipped_tables(table):
    tables = read_config(CONFIGS / f"carma_{table}.yaml")["tables"]
    assert tables[table] == default_settings("carma")["tables"][table]


@pytest.mark.parametrize(
    "options", [{"config": CONFIGS / "carma_running.yaml"}, {"method": "tscm"}]
)
def test_motion_that_outweighs_the_pulse_is_rejected(options):
    time_s = np.arange(3000) / 50
    step = np.sin(2 * np.pi * 2.8 * time_s)
    ppg = np.sin(2 * np.pi * 2.1 * time_s) + 3 * np.roll(step, 3)
    acc = step + 0.05 * np.random.default_rng(0).standard_normal((3, 3000))
    assert analyze(ppg, 50, acc=acc, **options).windows.hr_bpm.median() == pytest.approx(126, abs=1)


def test_tifma_traces_a_burst_back_to_about_a_second():
    ppg = simulate(60, seed=5, channels=1, motion="none", hr_bpm=75).recording.ppg[0]
    ppg[1250:1750] += (
        1.5
        * ppg.std()
        * np.convolve(np.random.default_rng(0).standard_normal(500), np.ones(9) / 3, "same")
    )
    result = analyze(ppg, 50, method="tifma")
    np.testing.assert_allclose(result.artifacts, [[25, 35]], atol=1.5)
    clean = result.windows.artifact == 0
    assert clean.sum() > 10 and result.windows.usable[clean].all()


def under_noise(size):
    """Clean for 30 s, then under noise of `size` standard deviations while rate and SpO2 change."""
    course = {"hr_bpm": [70] * 4 + [85] * 3, "spo2_pct": [97] * 4 + [92] * 3}
    truth = simulate(60, 80, seed=5, motion="none", **course)
    ppg = truth.recording.ppg.copy()
    ppg[:, 2400:] += (
        size * ppg.std(1, keepdims=True) * np.random.default_rng(0).standard_normal((2, 2400))
    )
    return replace(truth, recording=replace(truth.recording, ppg=ppg, ir=ppg[0], red=ppg[1]))


@pytest.fixture
def noisy():
    return under_noise(3)


def test_imar_keeps_clean_samples_and_joins_without_a_step(noisy):
    raw = noisy.recording.ppg[0]
    cleaned = analyze(
        noisy.recording, method="imar", mask=[[30, 60]], signal=True
    ).signal.ir.to_numpy()
    np.testing.assert_array_equal(cleaned[:2400], raw[:2400])
    assert np.abs(np.diff(cleaned[2399:2700])).max() <= np.abs(np.diff(raw[:2400])).max()


def test_a_borrowed_value_never_passes_as_measured(noisy):
    result = analyze(noisy.recording, method="imar", mask=[[30, 60]])
    assert result.windows.usable.tolist() == (result.windows.end_s <= 30).tolist()
    assert all(note.startswith("not measured") for note in result.notes.note) and len(result.notes)


def test_imar_follows_a_change_of_rate_and_measures_the_saturation():
    truth = under_noise(1)
    windows = analyze(truth.recording, method="imar", mask=[[30, 60]]).windows[22:]
    np.testing.assert_allclose(windows.hr_bpm, truth.hr_bpm[22:], atol=2)
    np.testing.assert_allclose(windows.spo2_pct, 92, atol=2)
    assert (windows.spo2_low_pct < windows.spo2_high_pct).all()


def test_imar_withholds_a_saturation_that_it_cannot_measure():
    result = analyze(under_noise(20).recording, method="imar", mask=[[30, 60]])
    assert result.windows.spo2_pct[:12].notna().all() and result.windows.spo2_pct[15:].isna().all()
    assert "too disturbed for SpO2" in " ".join(result.notes.note)


def test_imar_with_the_papers_values_holds_the_clean_ones_and_says_so(noisy):
    config = CONFIGS / "imar_paper.yaml"
    result = analyze(noisy.recording, config=config, mask=[[30, 60]])
    late = result.windows[20:]
    assert (late.spo2_pct == result.windows.spo2_pct[11]).all() and late.spo2_low_pct.isna().all()
    assert (late.hr_bpm < 82).all() and result.notes.note.str.startswith("not measured").all()


def test_imar_marks_as_the_segmenter_does_with_the_accelerometer():
    truth = simulate(60, 50, seed=1, motion=["none", "running"], snr_db=-6).recording
    found, expected = (analyze(truth, method=name).windows for name in ("imar", "segmenter"))
    np.testing.assert_allclose(found.artifact, expected.artifact, atol=1e-6)


def test_auto_follows_a_change_under_light_noise():
    truth = under_noise(0.2)
    windows = analyze(truth.recording).windows[20:]
    np.testing.assert_allclose(windows.hr_bpm, truth.hr_bpm[20:], atol=4)
    np.testing.assert_allclose(windows.spo2_pct, truth.spo2_pct[20:], atol=1)


def test_under_heavy_noise_auto_follows_the_rate(noisy):
    windows = analyze(noisy.recording).windows[20:]
    np.testing.assert_allclose(windows.hr_bpm, noisy.hr_bpm[20:], atol=4)


def test_imar_without_a_clean_stretch_says_so(noisy):
    result = analyze(noisy.recording, method="imar", mask=[[0, 60]])
    assert result.windows.hr_bpm.isna().all()
    assert "no clean stretch" in result.notes.note[0]


def test_ica_times_the_beats_through_shaking():
    truth = simulate(60, 100, seed=3, channels=3, motion=["none", "random-shaking"], hr_bpm=80)
    beats_s = analyze(truth.recording, method="ica").beats_s
    assert abs(len(beats_s) - len(truth.beats_s)) <= 2
    assert np.median(np.abs(beats_s[:, None] - truth.beats_s).min(1)) < 0.05


def test_ica_says_when_channels_are_copies():
    ppg = simulate(20, channels=1).recording.ppg[0]
    result = analyze(np.stack([ppg, 2 * ppg]), 50, method="ica", signal=True)
    assert result.windows.hr_bpm.isna().all() and "copies" in result.notes.note[0]
    np.testing.assert_array_equal(result.signal.ppg1, ppg)
