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
