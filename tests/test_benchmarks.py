"""What the benchmarks compare against is sound. Nothing here is timed."""

import itertools

import numpy as np
import pytest
import torch

from benchmarks import check
from benchmarks.harness.bench import Bench
from benchmarks.launches import METHODS, count_calls
from benchmarks.plain import papers
from ppgtorch import simulate


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["carma", "tifma", "tscm", "ica", "imar"])
def test_a_plain_version_finds_a_clean_pulse(name):
    truth = simulate(8, 50, seed=5, hr_bpm=80, motion="none")
    recording = truth.recording
    swing = np.sin(2 * np.pi * 3.3 * np.arange(400) / 50) * np.ones((3, 1))
    assert getattr(papers, name)(recording.ppg, swing, 50) == pytest.approx(80, abs=4)


@pytest.mark.parametrize("name", METHODS)
def test_operator_calls_do_not_grow_with_the_batch(name):
    recording = simulate(20).recording
    assert count_calls(name, recording, 2) == count_calls(name, recording, 32)


def test_the_device_check_reports_a_wrong_result_and_goes_on_after_an_error(monkeypatch):
    gains = itertools.count(1)
    kernels = {"raises": lambda x: x[999], "differs": lambda x: next(gains) * x, "agrees": abs}
    monkeypatch.setattr(check, "KERNELS", kernels)
    monkeypatch.setattr(check, "BATCH", 1)
    monkeypatch.setattr(check.methods, "METHODS", ["tracker", "ridge"])
    figures = list(check.measure(Bench(torch.device("cpu"))))
    missed = [figure.name for figure in figures if figure.missed]
    assert missed == ["raises raised an error", "differs"]
    assert {"agrees", "Svm, fitted", "tracker"} < {figure.name for figure in figures}
