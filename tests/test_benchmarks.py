"""What the benchmarks compare against is sound. Nothing here is timed."""

import numpy as np
import pytest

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
