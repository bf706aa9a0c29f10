"""One batcher, with one budget, for every front end."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

import ppgtorch
from benchmarks.budgets import peak_and_budget
from ppgtorch.engine.batcher import Batcher, default_budget_bytes
from ppgtorch.engine.chunks import OpenInput, plan
from ppgtorch.evaluation.scores import score
from ppgtorch.methods.baselines.ridge import Ridge
from ppgtorch.methods.spec import choose
from tests.contracts import CPU
from tests.files import frame, simulated_csv


@pytest.fixture
def batches(monkeypatch):
    """The (items, windows) of each batch that `ridge` is given. Over `limit` items do not fit."""

    class Sizes(list):
        limit = np.inf

    sizes, estimate = Sizes(), Ridge.estimate

    def counted(self, signals, state):
        sizes.append((len(signals.ppg), signals.count))
        if len(signals.ppg) > sizes.limit:
            raise torch.OutOfMemoryError
        return estimate(self, signals, state)

    monkeypatch.setattr(Ridge, "estimate", counted)
    return sizes


def opened(recording, size=900, **options):
    method = choose("ridge", **options).shared(recording.fs, CPU)
    return OpenInput(method, recording, spans=plan(method, recording, size))


def test_files_with_drifting_clocks_share_a_batch_and_keep_their_rates(tmp_path, batches):
    rates = 64 * (1 + np.linspace(-0.003, 0.003, 16))
    for number, fs in enumerate(rates):
        simulated_csv(tmp_path / "in" / f"{number:02}.csv", 40, fs, seed=number)
    summary = ppgtorch.run(tmp_path / "in", tmp_path / "out", method="ridge", quiet=True)
    assert [items for items, _ in batches] == [16]
    np.testing.assert_allclose(summary.fs_hz, rates, rtol=1e-4)
    for row in summary.iloc[[0, 7, 15]].itertuples():
        alone = ppgtorch.analyze(ppgtorch.read(row.input), method="ridge").windows
        together = pd.read_csv(tmp_path / "out" / f"{row.recording}.windows.csv")
        np.testing.assert_allclose(together.hr_bpm, alone.hr_bpm, atol=0.05)


def test_a_mixed_cohort_fills_its_batches(batches):
    kinds = [
        ppgtorch.simulate(30, fs, channels=n).recording for fs, n in ((25, 1), (25, 2), (50, 1))
    ]
    inputs = [opened(recording) for recording in kinds * 12]
    # The budget holds a third of the cohort, and reading in order would give batches of four.
    assert len(list(Batcher(CPU, memory_mb=4).results(inputs))) == 36
    assert batches == [(12, 12)] * 3


def test_inputs_of_many_lengths_are_sorted_into_full_batches_of_few_shapes(batches):
    whole = ppgtorch.simulate(400, 25, channels=1).recording
    lengths = np.random.default_rng(0).integers(5000, 10000, 96)
    list(Batcher(CPU, memory_mb=24).results(opened(whole.piece(0, n)) for n in lengths))
    # Ten fit a batch. Sorting within one budget at a time would give sixteen batches.
    assert len(batches) <= 14
    assert all((windows + 3) % 8 == 0 for items, windows in batches if items > 1)


def test_a_short_recording_is_not_padded_to_a_long_one(batches):
    long = ppgtorch.simulate(1500, 25, channels=1).recording
    list(Batcher(CPU).results([opened(long.piece(0, 300)), opened(long), opened(long)]))
    assert batches == [(2, 747), (1, 3)]


def test_causal_inputs_share_batches_and_keep_their_own_states(batches):
    recordings = [ppgtorch.simulate(30 + 14 * n, 25, seed=n).recording for n in range(4)]
    inputs = [opened(recording, 5, causal=True) for recording in recordings]
    found = dict(Batcher(CPU, max_long_inputs=3).results(inputs))
    assert max(items for items, _ in batches) == 3
    for each, recording in zip(inputs, recordings, strict=True):
        alone = ppgtorch.analyze(recording, method="ridge", causal=True).windows
        np.testing.assert_allclose(found[each]["hr_bpm"], alone.hr_bpm, atol=0.01)


@pytest.mark.parametrize(
    ("free", "sharers", "budget"), [(80e9, 1, 4e9), (80e9, 4, 4e9), (6e9, 1, 3e9), (6e9, 3, 1e9)]
)
def test_a_gpus_budget_is_a_share_of_its_memory_up_to_a_limit(monkeypatch, free, sharers, budget):
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda index: (free, free))
    assert default_budget_bytes(torch.device("cuda"), sharers) == budget


def test_analyze_and_scoring_retry_when_memory_runs_out(batches):
    truth = ppgtorch.simulate(60, 25)
    long = ppgtorch.Recording(np.tile(truth.recording.ppg[:1], 150), 25)
    expected = ppgtorch.analyze(long, method="ridge").windows
    batches.limit = 1
    pd.testing.assert_frame_equal(
        ppgtorch.analyze(long, method="ridge").windows, expected, atol=0.05
    )
    assert len(score([truth] * 4, choose("ridge"), CPU)) == 4 and (4, 27) in batches
    batches.limit = 0
    with pytest.raises(ppgtorch.InputError, match="out of memory on cpu"):
        ppgtorch.Stream(25, method="ridge", device="cpu").push(truth.recording.ppg)


def test_one_input_that_cannot_be_read_fails_alone():
    recording = ppgtorch.simulate(40, 25).recording

    class Truncated:
        fs, samples = 25.0, 5000

        def piece(self, first, stop):
            if stop > 1000:
                raise OSError("cut off")
            return recording.piece(first, stop)

    inputs, batcher = (
        [opened(Truncated(), 5, causal=True), opened(recording, 5, causal=True)],
        Batcher(CPU),
    )
    chunks = [chunk for group in batcher.read(inputs) for chunk in batcher.compute(group)]
    assert [str(each.error) for each in inputs] == ["cut off", "None"]
    assert [chunk.input for chunk in chunks if chunk.last] == inputs


@pytest.mark.parametrize("name", ppgtorch.methods.METHODS)
def test_the_budget_follows_the_method(name):
    # On the CPU, IMAR works only on corrupted windows that have a clean one near.
    motion = ["none", *["irregular"] * 5]
    recording = ppgtorch.simulate(100, 50, spo2_pct=96, motion=motion).recording
    peak_and_budget(name, recording.piece(0, 400), CPU, signal=True)  # It makes the constants.
    peak, budget = peak_and_budget(name, recording, CPU, signal=True)
    assert 0.3 < peak / budget < 1.3


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such limit to set")
def test_many_long_inputs_keep_within_few_open_files(tmp_path):
    minute = ppgtorch.simulate(60, 16, channels=1).recording
    table = frame(replace(minute, ppg=np.tile(minute.ppg, 31), acc=None))
    (tmp_path / "in").mkdir()
    for number in range(45):
        table.to_parquet(tmp_path / "in" / f"{number}.parquet")
    script = """if True:
        import resource, ppgtorch
        resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))
        options = dict(method="hjorth", causal=True, signal=True, memory_mb=1e4, quiet=True)
        summary = ppgtorch.run("in", "out", **options)
        assert (summary.status == "ok").all(), summary.error.dropna().iloc[0]
    """
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
