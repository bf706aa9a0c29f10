import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest
import torch
from typer.testing import CliRunner

import ppgtorch
from ppgtorch import InputError
from ppgtorch.cli import app

EXAMPLE = Path(__file__).parents[2] / "examples" / "own_network.py"
MODULE = """
from torch import nn

class Marks(nn.Module):
    def __init__(self, frames):
        super().__init__()
        self.layer = nn.Linear(100, frames)

    def forward(self, ppg, acc):
        return self.layer(ppg[:, 0].abs() + acc[:, 0].abs())
"""


def test_the_example_trains_scores_and_exports(cohort, tmp_path, monkeypatch):
    assert len(EXAMPLE.read_text().splitlines()) < 60
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(EXAMPLE), str(cohort)])
    names = runpy.run_path(str(EXAMPLE), run_name="__main__")
    assert sorted(names["trained"].scores.person) == ["p0", "p1", "p2", "p3"]
    guess = ppgtorch.evaluate(cohort, method="ridge").summary.mae_bpm["predict the mean"]
    assert names["trained"].scores.mae_bpm.mean() < 0.6 * guess
    assert (tmp_path / "own.onnx").stat().st_size


def test_a_class_is_imported_only_where_the_user_names_it(cohort, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "own_nets.py").write_text(MODULE)
    config = {"task": "segmenter", "data": [{"manifest": cohort}], "settings": {"examples": 8}}
    config |= {"trainer": {"max_epochs": 1}}
    network = {"class_path": "own_nets.Marks", "init_args": {"frames": 8}}
    model = ppgtorch.train(config, network=network, output="run").model
    del sys.modules["own_nets"]

    file = cohort.parent / "p0.csv"
    for use in (
        lambda: ppgtorch.analyze(ppgtorch.read(file), model=model),
        lambda: ppgtorch.run([file], "refused", model=model),
        lambda: ppgtorch.evaluate(cohort, model=model),
        lambda: ppgtorch.export(model, "refused.onnx"),
        lambda: ppgtorch.train(config, start=model, output="refused"),
    ):
        with pytest.raises(InputError, match="own_nets.Marks.*If you trust"):
            use()
    assert ppgtorch.load_model(model).kind == "segmenter"
    assert "own_nets" not in sys.modules

    flags = ["--model", str(model), "--network", "own_nets.Marks"]
    done = CliRunner().invoke(app, ["run", str(file), "-o", "out", *flags])
    assert done.exit_code == 0 and "artifact marks by the given" in done.output
    assert pd.read_csv("out/p0.windows.csv").artifact.notna().all()
    assert "own_nets.Marks" in Path("out/p0.provenance.json").read_text()
    assert "DICE" in CliRunner().invoke(app, ["evaluate", str(cohort), *flags]).output
    with pytest.raises(InputError, match="init_args"):
        ppgtorch.evaluate(cohort, model=model, network=torch.nn.ReLU)
