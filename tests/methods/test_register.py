"""A method from outside the package, with outputs of its own, through every front end."""

import json
import os
import sys
from dataclasses import dataclass

import numpy as np
import onnxruntime
import pandas as pd
import pytest
import torch

import ppgtorch
from ppgtorch import InputError
from ppgtorch.methods import Estimate, Method, Output, register
from tests.files import cli, frame


@dataclass(frozen=True)
class SwingSettings:
    large: float = 3.0


class Swing(Method):
    """Each window's height from trough to peak, and the greatest so far."""

    name = "swing"
    Settings = SwingSettings
    outputs = (
        "usable",
        Output("swing", unit="the PPG's own"),
        Output("greatest"),
        Output("size", type="category", labels=("small", "large")),
    )

    def initial_state(self, signals):
        return {"greatest": signals.ppg.new_zeros(signals.ppg.shape[0], 1)}

    def estimate(self, signals, state):
        windows = signals.windows(signals.ppg)[:, :, 0]
        swing = windows.amax(-1) - windows.amin(-1)
        earlier = torch.ones(signals.count, signals.count, device=swing.device).tril()
        greatest = torch.maximum((swing[:, None] * earlier).amax(-1), state["greatest"])
        size = swing > self.settings.large
        estimate = Estimate(swing=swing, greatest=greatest, size=size, usable=swing > 0)
        return estimate, {"greatest": greatest[:, -1:]}


# A square wave of these heights, 8 s each. Window 4k lies within the kth.
HEIGHTS = np.array([2.0, 6.0, 4.0, 1.0])
PPG = np.repeat(HEIGHTS, 200) * (np.arange(800) // 10 % 2 - 0.5)


def check(table):
    rows = table.iloc[::4]
    assert list(rows.swing) == list(HEIGHTS) and list(rows.greatest) == [2, 6, 6, 6]
    assert list(rows["size"]) == ["small", "large", "large", "small"] and rows.usable.all()


@pytest.fixture
def file(tmp_path):
    register(Swing)
    frame(ppgtorch.Recording(PPG, 25)).to_csv(tmp_path / "wave.csv", index=False)
    return tmp_path / "wave.csv"


def test_analyze_and_stream_have_its_columns_after_the_standard_ones(file):
    windows = ppgtorch.analyze(PPG, 25, method="swing").windows
    check(windows)
    assert list(windows)[-4:] == ["activity", "swing", "greatest", "size"]
    stream = ppgtorch.Stream(25, method="swing")
    rows = pd.concat([stream.push(chunk) for chunk in np.split(PPG, 20)])
    pd.testing.assert_frame_equal(rows, windows)
    strict = ppgtorch.analyze(PPG, 25, method="swing", config={"large": 9}).windows
    assert set(strict["size"]) == {"small"}


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_run_writes_its_columns(file, tmp_path, format):
    ppgtorch.run(file, tmp_path / "out", method="swing", format=format, report=True, quiet=True)
    check(getattr(pd, f"read_{format}")(tmp_path / "out" / f"wave.windows.{format}"))


def test_a_graph_has_its_outputs(file, tmp_path):
    session = onnxruntime.InferenceSession(ppgtorch.export("swing", tmp_path / "a.onnx").path)
    about = session.get_modelmeta().custom_metadata_map
    names = [output.name for output in session.get_outputs()]
    state, rows = np.zeros((1, int(about["state_size"])), np.float32), []
    for step in PPG.astype(np.float32).reshape(-1, 1, 1, 50):
        *row, state = session.run(None, {"ppg": step, "state": state})
        rows.append({name: value[0] for name, value in zip(names, row, strict=False)})
    table = pd.DataFrame(rows[3:])
    check(table.assign(size=np.array(json.loads(about["labels"])["size"])[table["size"]]))
    assert json.loads(about["units"])["swing"] == "the PPG's own"


def test_the_command_finds_an_installed_packages_method(file, tmp_path):
    (about := tmp_path / "swing-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: swing\nVersion: 1\n")
    (about / "entry_points.txt").write_text(
        "[ppgtorch.methods]\nswing = tests.methods.test_register:Swing\n"
    )
    path = os.pathsep.join(map(str, (tmp_path, *sys.path)))
    done = cli(
        "run",
        file,
        "-o",
        tmp_path / "out",
        "--method",
        "swing",
        env=os.environ | {"PYTHONPATH": path},
    )
    assert done.returncode == 0, done.stderr
    check(pd.read_csv(tmp_path / "out" / "wave.windows.csv"))


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ({"name": "tracker"}, "`name` of its own"),
        ({"inputs": ("ppg", "gyro")}, "unknown input"),
        ({"required": ("acc",)}, "list acc among its inputs"),
        ({"outputs": ("swing",)}, r"Output\('swing'\)"),
        ({"outputs": (Output("start_s"),)}, "Rename it"),
        ({"outputs": (Output("wave", "sample"),)}, "no table would hold"),
        ({"outputs": Swing.outputs[:-1]}, "returned size, which it does not declare"),
        ({"estimate": lambda _, x, state: ({"swing": x.ppg[:, 0]}, state)}, r"\(batch, windows\)"),
    ],
)
def test_a_mistake_in_the_class_names_its_remedy(changes, remedy):
    with pytest.raises(InputError, match=remedy):
        register(type("Mine", (Swing,), {"name": "mine"} | changes))
        ppgtorch.analyze(PPG, 25, method="mine")
