import numpy as np
import pandas as pd
import pytest

from ppgtorch import InputError, Stream, analyze, simulate


@pytest.mark.parametrize(
    ("method", "fs"), [("auto", 25), ("auto", 24.947), ("carma", 64), ("tifma", 50)]
)
def test_any_chunking_equals_the_causal_run(method, fs):
    truth = simulate(70, fs, seed=2, spo2_pct=96, motion=["none", "walking"], dropouts=True)
    recording = truth.recording
    cuts = np.cumsum([0, 1, 0, 2, 3, *np.random.default_rng(0).integers(1, 400, 60)])
    stream, rows = Stream(fs, method=method, channels=2), []
    for first, stop in zip(cuts, cuts[1:], strict=False):
        sensors = {k: getattr(recording, k)[..., first:stop] for k in ("ppg", "acc", "red", "ir")}
        rows.append(stream.push(**sensors))
    whole = analyze(recording, method=method, causal=True).windows
    pd.testing.assert_frame_equal(pd.concat(rows), whole, atol=0.01)


def test_a_refused_chunk_changes_nothing():
    recording, stream = simulate(20, 25).recording, Stream(25)
    stream.push(recording.ppg[:, :100].T, acc=recording.acc[:, :100].T)
    with pytest.raises(InputError, match="needs ppg, acc"):
        stream.push(recording.ppg[:, 100:])
    with pytest.raises(InputError, match="shape"):
        stream.push(recording.ppg[:1, 100:], acc=recording.acc[:, 100:])
    rows = stream.push(recording.ppg[:, 100:], acc=recording.acc[:, 100:])
    pd.testing.assert_frame_equal(rows, analyze(recording, causal=True).windows, atol=0.01)


@pytest.mark.parametrize("acc_fs", [12.5, 26.3, 104])
def test_an_accelerometer_at_its_own_rate_in_chunks_of_its_own(acc_fs):
    recording = simulate(41, 25, motion="running").recording
    time_s = np.arange(recording.samples) / 25
    acc = np.array([np.interp(np.arange(0, 41, 1 / acc_fs), time_s, x) for x in recording.acc])
    stream, random = Stream(25, acc_fs=acc_fs, method="tracker"), np.random.default_rng(0)
    chunks = (
        np.split(x, np.sort(random.integers(3, x.shape[1], 15)), 1) for x in (recording.ppg, acc)
    )
    rows = pd.concat(stream.push(ppg, acc=axes) for ppg, axes in zip(*chunks, strict=True))
    expected = analyze(recording.ppg, 25, acc=acc, acc_fs=acc_fs, method="tracker", causal=True)
    np.testing.assert_allclose(rows.hr_bpm, expected.windows.hr_bpm, atol=0.01)
    with pytest.raises(InputError, match="Check `fs=` and `acc_fs=`"):
        stream.push(np.zeros((2, 2500)), acc=np.zeros((3, 0)))


def test_red_and_infrared_need_no_other_ppg():
    truth = simulate(20, 25, spo2_pct=93, motion="none")
    rows = Stream(25).push(None, red=truth.recording.red, ir=truth.recording.ir)
    np.testing.assert_allclose(rows.hr_bpm, truth.hr_bpm, atol=2)
    assert rows.spo2_pct.median() == pytest.approx(93, abs=1.5)
