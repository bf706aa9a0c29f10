"""Training from random weights learns, also in mixed precision."""

from ppgtorch import analyze, simulate
from ppgtorch.training.run import train


def trained(task, folder, motion, **settings):
    config = {
        "task": task,
        "output": str(folder),
        "data": [{"simulate": {"recordings": 8, "duration_s": 60, "fs": 25, "motion": motion}}],
        "settings": settings,
        "trainer": {"max_epochs": 1, "precision": "bf16-mixed"},
    }
    return train(config).model


def test_a_new_tracker_learns_to_follow_a_clean_pulse(tmp_path):
    model = trained("tracker", tmp_path, "none", examples=160, batch_size=4, crop_s=16)
    for hr_bpm in (60, 95, 150):
        recording = simulate(40, seed=100, motion="none", hr_bpm=hr_bpm).recording
        windows = analyze(recording, method="tracker", model=model).windows
        assert (windows.hr_bpm - hr_bpm).abs().median() < 5


def test_a_new_segmenter_learns_to_tell_shaking_from_rest(tmp_path):
    model = trained("segmenter", tmp_path, "bursts", examples=300, batch_size=2)
    truth = simulate(80, seed=100, motion=["none", "random-shaking"], snr_db=-10)
    artifact = analyze(truth.recording, method="segmenter", model=model).windows.artifact
    assert artifact[22:].mean() > artifact[:15].mean() + 0.3
