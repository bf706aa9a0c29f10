"""Motion that is taken from one recording and laid into another."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.accuracy.real_motion import clean_stretch, lay_motion, motions
from ppgtorch import simulate


@pytest.fixture(scope="module")
def motion():
    walked = simulate(60, motion="walking", snr_db=-10)
    (only,) = motions([walked, simulate(100, motion=["none", "irregular"], snr_db=-10)])
    return only


def test_only_irregular_movement_is_taken(motion):
    assert 35 < motion.artifact.shape[1] / 50 < 53


def test_motion_is_laid_where_and_as_strongly_as_asked(motion):
    still = simulate(60, 100, seed=1, channels=1, motion="none")
    weak, strong = (
        lay_motion(still, motion, [(20, 40)], snr_db, np.random.default_rng(0), channels=2)
        for snr_db in (0, -20)
    )
    added = weak.recording.ppg - weak.clean
    assert np.flatnonzero(weak.artifact)[[0, -1]].tolist() == [2000, 3999]
    assert not added[:, ~weak.artifact].any()
    assert 0.7 < added[:, weak.artifact].std() / still.recording.ppg.std() < 3
    assert (strong.recording.ppg - strong.clean).std() == pytest.approx(10 * added.std(), rel=1e-3)


def test_a_clean_stretch_keeps_its_own_rates():
    item = simulate(120, seed=2, channels=1, motion=["irregular", "none", "none"], snr_db=-15)
    stretch = clean_stretch(replace(item, artifact=None), 100)
    skipped = np.flatnonzero(item.hr_bpm == stretch.hr_bpm[0])[0]
    assert 19 <= skipped <= 23
    np.testing.assert_array_equal(
        stretch.recording.ppg[0, :50], item.recording.ppg[0, 100 * skipped :][:50]
    )
