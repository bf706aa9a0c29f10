import numpy as np
import pytest
from sklearn import metrics

from ppgtorch.evaluation.detection import pooled_scores


def detection_scores(*case):
    return pooled_scores([case])


def marks(*stretches):
    flags = np.zeros(100, dtype=bool)
    for first, stop in stretches:
        flags[first:stop] = True
    return flags


def test_scores_match_scikit_learn():
    rng = np.random.default_rng(0)
    truth = rng.random(500) < 0.4
    probability = np.round(0.3 * truth + 0.7 * rng.random(500), 1)
    scores, marked = detection_scores(probability, truth, 50), probability > 0.5
    assert scores["accuracy"] == pytest.approx(metrics.accuracy_score(truth, marked))
    assert scores["sensitivity"] == pytest.approx(metrics.recall_score(truth, marked))
    assert scores["specificity"] == pytest.approx(metrics.recall_score(~truth, ~marked))
    assert scores["dice"] == pytest.approx(metrics.f1_score(truth, marked))
    assert scores["auc"] == pytest.approx(metrics.roc_auc_score(truth, probability))


def test_edges_are_those_of_the_marks_that_touch_a_stretch():
    truth = marks((0, 10), (30, 50), (80, 85))
    scores = detection_scores(marks((2, 11), (27, 35), (40, 55), (70, 80)), truth, 10)
    assert scores["start_error_s"] == pytest.approx(0.3)
    assert scores["end_error_s"] == pytest.approx((0.1 + 0.5) / 2)


def test_pooling_weighs_seconds_not_samples():
    right, wrong = (marks((0, 50)), marks((0, 50)), 10), (marks(), marks((0, 100)), 30)
    assert pooled_scores([right, wrong])["accuracy"] == pytest.approx(0.75)


def test_marking_everything_and_undefined_scores():
    truth = marks((0, 50))
    scores = detection_scores(np.ones(100), truth, 10)
    assert (scores["dice"], scores["auc"]) == pytest.approx((2 / 3, 0.5))
    clean = detection_scores(marks(), marks(), 10)
    assert clean["specificity"] == 1
    assert np.isnan([clean[key] for key in ("sensitivity", "auc", "dice", "end_error_s")]).all()
