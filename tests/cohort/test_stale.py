"""No result passes as good once its input or its own bytes have changed."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import wfdb

import ppgtorch
from ppgtorch.cohort import resuming
from ppgtorch.cohort.attempt import Attempt
from tests.cohort.jobs import redone, run, stamps, swap_digits
from tests.files import simulated_csv

STORED = Path(__file__).parents[1] / "stored" / "v1"


def test_an_input_that_is_replaced_while_it_is_read_fails(inputs, tmp_path, monkeypatch):
    opened = Attempt.open

    def replacing(attempt):
        source = opened(attempt)
        if attempt.task.name == "b":
            simulated_csv(inputs / "b.csv", seed=7)
        if attempt.task.name == "c":
            (inputs / "c.csv").chmod(0o600)
        return source

    with monkeypatch.context() as patch:
        patch.setattr(Attempt, "open", replacing)
        summary = run(inputs, tmp_path / "out").set_index("recording")
    assert summary.status.value_counts()["ok"] == 3 and "b.csv was changed" in summary.error["b"]
    assert not list((tmp_path / "out").glob("*b.*"))
    assert (run(inputs, tmp_path / "out").status == "ok").all()


def test_a_changed_segment_of_a_wfdb_record_is_noticed(tmp_path):
    def write_segment(name, seed):
        ppg = ppgtorch.simulate(30, 50, seed=seed, channels=1).recording.ppg
        pulse = (ppg - ppg.mean()).T / np.ptp(ppg)
        scale = {"fmt": ["16"], "adc_gain": [1000], "baseline": [0]}
        wfdb.wrsamp(name, 50, ["NU"], ["PLETH"], pulse, **scale, write_dir=str(tmp_path))

    for name in ("r_1", "r_2"):
        write_segment(name, 0)
    (tmp_path / "r.hea").write_text("r/2 1 50 3000\nr_1 1500\nr_2 1500\n")
    before = run(tmp_path, tmp_path / "out").mean_hr_bpm.item()
    header = (tmp_path / "r_2.hea").read_bytes()
    write_segment("r_2", 1)
    (tmp_path / "r_2.hea").write_bytes(header)
    after, fresh = (
        run(tmp_path / "r.hea", tmp_path / out).mean_hr_bpm[0] for out in ("out", "new")
    )
    assert before != after == pytest.approx(fresh, abs=0.05)


@pytest.mark.parametrize("small_bytes", [0, resuming._SMALL_BYTES])
def test_an_output_damaged_at_the_same_size_is_made_again(
    inputs, tmp_path, monkeypatch, small_bytes
):
    monkeypatch.setattr(resuming, "_SMALL_BYTES", small_bytes)
    run(inputs, first := tmp_path / "first")
    out = shutil.copytree(first, tmp_path / "copy")
    before = stamps(out)
    run(inputs, out)
    assert redone(out, before) == []
    swap_digits(out / "b.windows.csv")
    assert run(inputs / "c.csv", out).set_index("recording").status["b"] == "pending"
    assert (run(inputs, out).status == "ok").all() and redone(out, before) == ["b"]


@pytest.mark.parametrize("spoil", [Path.unlink, lambda path: path.write_text("nothing")])
def test_the_old_outputs_of_an_input_that_now_fails_are_set_aside(inputs, tmp_path, spoil):
    out, files = tmp_path / "out", [inputs / "b.csv", inputs / "c.csv"]
    run(files, out, report=True)
    old = {path.name: path.read_bytes() for path in out.glob("b.*")}
    spoil(inputs / "b.csv")
    summary = run(files, out)
    assert summary.status.tolist() == ["failed", "ok"] and "stale/" in summary.error[0]
    assert not list(out.glob("b.*")) and "failed" in (out / "index.html").read_text()
    assert {path.name: path.read_bytes() for path in (out / "stale").iterdir()} == old
    assert run(inputs / "c.csv", out).recording.tolist() == ["c"]


def test_a_glob_takes_no_earlier_output_for_an_input(inputs):
    run(inputs / "**" / "*.csv", inputs / "out")
    (inputs / "b.csv").write_text("nothing")
    for _ in range(2):
        summary = run(inputs / "**" / "*.csv", inputs / "out")
        assert summary.status.value_counts().to_dict() == {"ok": 3, "failed": 1}


def test_outputs_that_are_moved_back_after_a_mistyped_flag_need_no_computing(inputs, tmp_path):
    run(inputs, out := tmp_path / "out")
    before = stamps(out)
    assert (run(inputs, out, ppg="typo").status == "failed").all() and not stamps(out)
    for path in (out / "stale").iterdir():
        path.rename(out / path.name)
    assert (run(inputs, out).status == "ok").all() and stamps(out) == before


@pytest.fixture
def released(tmp_path):
    """The stored results of release 0.1.0, as if today's weights and settings had made them."""
    out = shutil.copytree(STORED / "results", tmp_path / "out")
    today = ppgtorch.analyze(ppgtorch.read(STORED / "input.csv")).provenance
    record = json.loads((out / "input.provenance.json").read_text())
    record |= {key: today[key] for key in ("weights", "settings")} | {"company": "0123abcd"}
    (out / "input.provenance.json").write_text(json.dumps(record))
    return out


def test_released_results_resume_and_gain_their_usable_mean(released):
    before = stamps(released)
    for _ in range(2):
        summary = run(STORED / "input.csv", released, format="parquet")
        assert stamps(released) == before and summary.usable_mean_hr_bpm.tolist() == [82.2]
    old_columns = list(pd.read_csv(STORED / "results" / "summary.csv"))
    assert list(pd.read_csv(released / "summary.csv")) == [*old_columns, "usable_mean_hr_bpm"]


def test_a_released_result_that_was_damaged_is_made_again(released):
    table = released / "input.windows.parquet"
    table.write_bytes(bytes(table.stat().st_size))
    run(STORED / "input.csv", released, format="parquet")
    assert len(pd.read_parquet(table)) == 7
