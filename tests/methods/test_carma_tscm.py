"""CARMA and TSCM: the filter that they share, finding a lost track, and the papers' own configs."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

from ppgtorch import InputError, analyze, simulate
from ppgtorch.data.datasets import load_dataset
from ppgtorch.evaluation.outcome import predict
from ppgtorch.evaluation.scores import overall
from ppgtorch.methods.rate_filter import RateFilter
from ppgtorch.methods.spec import choose
from tests.contracts import CPU, check_method

CONFIGS = Path(__file__).parents[2] / "configs"
TIME_S = np.arange(3000) / 25
BOTH = pytest.mark.parametrize("method", ["carma", "tscm"])


def tone(bpm):
    return np.sin(2 * np.pi * np.cumsum(bpm + 0 * TIME_S) / 60 / 25)


def wrist(motion=0.0):
    noise = 0.005 * np.random.default_rng(0).standard_normal((3, len(TIME_S)))
    return noise + motion + np.array([[0], [0], [1]])


def rates(ppg, acc, **options):
    return analyze(ppg, 25, acc=acc, **options).windows.hr_bpm.to_numpy()


def test_a_vote_keeps_its_rate_and_one_beyond_the_grid_is_dropped():
    grid = RateFilter(40, 200, 2, 1e-6)
    votes = grid.tally(torch.tensor([71.3, 20, 250]), torch.tensor([2.0, 1, 1]))
    assert (votes.sum(), votes @ grid.rates_bpm / 2) == pytest.approx((2, 71.3))


def test_the_mode_is_the_heavier_cluster_and_not_the_mean():
    grid = RateFilter(40, 200, 2, 1e-6)
    belief = grid.tally(torch.tensor([71.0, 150]), torch.tensor([0.75, 0.25]))
    assert grid.mode(belief) == pytest.approx(71, abs=0.5)


@BOTH
def test_a_track_that_followed_something_else_is_back_within_40_s(method):
    ppg = np.where(TIME_S < 60, tone(150), tone(85) + 0.3 * tone(150))
    found = rates(ppg, wrist(), method=method)
    np.testing.assert_allclose(found[:26], 150, atol=2)
    np.testing.assert_allclose(found[50:], 85, atol=2)


def test_without_recovery_carma_stays_lost():
    ppg = np.where(TIME_S < 60, tone(150), tone(85) + 0.3 * tone(150))
    config = {"table": "rest", "tables": {"rest": {"lost_bpm": 300, "runner_up": 0.2}}}
    assert rates(ppg, wrist(), method="carma", config=config)[-1] == pytest.approx(150, abs=2)


@BOTH
@pytest.mark.parametrize("bpm", [48, 80])
def test_a_second_harmonic_as_strong_as_the_pulse_is_not_followed(method, bpm):
    found = rates(tone(bpm) + tone(2 * bpm), wrist(), method=method)
    np.testing.assert_allclose(found[8:], bpm, atol=2)


def test_carma_ignores_an_arm_swing_that_the_accelerometer_misses():
    found = rates(tone(130) + 2 * tone(85) + 2 * tone(170), wrist(tone(170)), method="carma")
    np.testing.assert_allclose(found[3:], 130, atol=2)


@pytest.mark.parametrize("unit", [1, 4096])
def test_the_shipped_classes_in_any_unit(unit):
    recording = simulate(180, 25, seed=1, motion=["none", "walking", "running"]).recording
    activity = analyze(
        replace(recording, acc=unit * recording.acc), method="carma"
    ).windows.activity
    assert activity[[20, 50, 80]].tolist() == ["rest", "walking", "running"]


def test_channels_apart_and_side_by_side_agree_on_a_clean_pulse():
    ppg = np.stack([tone(70 + TIME_S / 4), -tone(70 + TIME_S / 4)])
    joint, apart = (
        rates(ppg, wrist(), method="carma", config={"joint_channels": on}) for on in (True, False)
    )
    np.testing.assert_allclose(joint, apart, atol=0.3)
    np.testing.assert_allclose(joint, 71 + np.arange(len(joint)) / 2, atol=1)


@BOTH
def test_the_papers_config_follows_a_pulse_beside_motion(method):
    ppg, acc = (tone(126) + tone(168))[:500], wrist(tone(168))[:, :500]
    found = rates(ppg, acc, config=CONFIGS / f"{method}_paper.yaml")
    assert np.median(found) == pytest.approx(126, abs=2)


def test_the_particles_sample_the_grids_posterior():
    recording = simulate(64, 25, seed=2, motion=["none", "running"]).recording
    exact, first, second = (
        analyze(recording, method="tscm", config=config).windows.hr_bpm
        for config in ({}, {"particles": 400}, {"particles": 400, "seed": 2})
    )
    assert (first - exact).abs().median() < 0.5 and not first.equals(second)
    check_method("tscm", recording, causal=True, atol=0.5, config={"particles": 400})


@pytest.mark.parametrize(
    "config",
    [{"high_bpm": 300}, {"lags_s": 5, "rank": 36}, {"trajectory_s": 7}, {"velocity": False}],
)
def test_tscm_at_the_ends_of_its_settings(config):
    bpm = 0.9 * config.get("high_bpm", 100)
    assert rates(tone(bpm), wrist(), method="tscm", config=config)[-1] == pytest.approx(bpm, abs=1)


@pytest.mark.parametrize(
    ("method", "config"),
    [
        ("tscm", {"overtone_vote": -1}),
        ("carma", {"tables": {"rest": {"lost_bpm": -1}}}),
        ("carma", {"tables": {"rest": {"vote_floor": 0}}}),
    ],
)
def test_a_setting_out_of_range_is_refused(method, config):
    with pytest.raises(InputError, match="0"):
        choose(method, config=config)


def test_the_papers_scores_on_people_who_fitted_nothing(shared):
    spc = load_dataset(shared / "data" / "spc2015")

    def scores(method, items):
        return overall([predict(item, choose(method), CPU) for item in items])

    assert scores("tscm", spc[:12])["pearson_r"] >= 0.993
    assert scores("carma", spc[6:12] + spc[18:])["activity_accuracy"] >= 0.879
