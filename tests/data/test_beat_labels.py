from dataclasses import replace

import numpy as np
import pytest

from ppgtorch import simulate
from ppgtorch.data.beat_labels import derive_artifacts


@pytest.mark.parametrize("rhythm", ["sinus", "af"])
def test_a_clean_pulse_is_labelled_clean_whatever_its_rhythm_and_lag(rhythm):
    truth = simulate(120, seed=1, motion="none", hr_bpm=80, rhythm=rhythm)
    labels = derive_artifacts(replace(truth, beats_s=truth.beats_s - 0.4))
    assert np.mean(labels == 0) > 0.75 and not np.any(labels == 1)


def test_only_the_channel_and_stretch_without_a_pulse_are_corrupted():
    truth = simulate(120, 50, seed=1, motion="none", hr_bpm=80)
    ppg = truth.recording.ppg.copy()
    ppg[1, 2000:4000] = np.random.default_rng(0).permutation(ppg[1, 2000:4000])
    labels = derive_artifacts(replace(truth, recording=replace(truth.recording, ppg=ppg)))
    assert np.mean(labels[1, 2000:4000] == 1) > 0.7
    assert not np.any(labels[0] == 1) and not np.any(labels[1, :1800] == 1)


def test_a_stretch_in_doubt_has_no_label():
    truth = simulate(120, 50, seed=1, motion="none", hr_bpm=80)
    labels = derive_artifacts(replace(truth, unscored_s=np.array([[40.0, 60.0]])))
    assert np.isnan(labels[:, 2050:2950]).all()
