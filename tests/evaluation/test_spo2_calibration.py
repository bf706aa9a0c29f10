from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import ppgtorch
from ppgtorch import InputError, calibrate
from ppgtorch.cli import app


def session(course, curve=lambda ratio: 104 - 17 * ratio, seed=0):
    """A sensor whose true curve is not the generic one that the simulator follows."""
    truth = ppgtorch.simulate(160, 25, seed=seed, motion="none", spo2_pct=course)
    return replace(truth, spo2_pct=curve((110 - truth.spo2_pct) / 25))


@pytest.fixture(scope="module")
def dip():
    return session([100, 100, 72, 100, 100])


def test_a_line_and_the_references_delay_are_recovered(dip):
    late = replace(dip, spo2_pct=pd.Series(dip.spo2_pct).shift(6).to_numpy())
    found = calibrate([late])
    assert found.delay_s == 12 and found.coefficients == pytest.approx((104, -17), abs=0.4)
    assert found.error_pct < 0.3 < 1 < found.generic_error_pct


def test_a_parabola_on_people_left_out():
    items = [session([100, 70, 100], lambda r: 101 - 2 * r - 10 * r * r, seed) for seed in (1, 2)]
    line, parabola = calibrate(items), calibrate(items, degree=2)
    assert parabola.held_out_error_pct < 0.5 * line.held_out_error_pct
    assert parabola.coefficients == pytest.approx((101, -2, -10), abs=1.5)


def test_a_narrow_range_moves_only_the_offset():
    found = calibrate([session([98, 95], lambda ratio: 107 - 25 * ratio)])
    assert found.offset_only and "only the offset" in str(found)
    assert found.coefficients == pytest.approx((107, -25), abs=0.2)


@pytest.mark.parametrize("method", ["auto", "spo2"])
def test_the_command_writes_a_config_that_run_takes(method, dip, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"a": dip.recording.red, "b": dip.recording.ir}).to_csv("x.csv", index=False)
    time_s = 4 + 2 * np.arange(len(dip.spo2_pct))
    pd.DataFrame({"time_s": time_s, "spo2_pct": dip.spo2_pct}).to_csv("r.csv", index=False)
    reading = "--fs 25 --red a --ir b"
    for command in (
        f"calibrate x.csv --reference r.csv -o curve.yaml --method {method} {reading}",
        f"run x.csv -o out --config curve.yaml {reading}",
    ):
        done = CliRunner().invoke(app, command.split())
        assert done.exit_code == 0, done.exception
    assert (pd.read_csv("out/x.windows.csv").spo2_pct - dip.spo2_pct).abs().mean() < 0.4


@pytest.mark.parametrize(
    ("mistake", "remedy"),
    [
        ("swapped", "seem to be swapped"),
        ("no lights", "no red and infrared"),
        ("no readings", "no reference has spo2_pct"),
        ("few readings", "only 5 windows"),
        ("narrow parabola", "a parabola needs"),
    ],
)
def test_a_mistake_names_its_remedy(mistake, remedy, dip):
    recording, few = dip.recording, np.where(np.arange(77) < 5, dip.spo2_pct, np.nan)
    changes = {
        "swapped": {"recording": replace(recording, red=recording.ir, ir=recording.red)},
        "no lights": {"recording": replace(recording, red=None)},
        "no readings": {"spo2_pct": None},
        "few readings": {"spo2_pct": few},
        "narrow parabola": {"spo2_pct": dip.spo2_pct.clip(95)},
    }[mistake]
    with pytest.raises(InputError, match=remedy):
        calibrate([replace(dip, **changes)], degree=2 if "parabola" in mistake else 1)


def test_real_oximetry_comes_closer_on_the_recording_left_out(shared):
    found = calibrate(shared / "data" / "oximetry")
    assert found.offset_only and found.held_out_error_pct < 0.8 * found.generic_error_pct
