"""A message names the keyword in Python, and the flag on the command line."""

import ast
import inspect
import re
from pathlib import Path

import pandas as pd
import pytest
import typer

import ppgtorch
from ppgtorch.cli import app
from ppgtorch.errors import with_flags
from tests.files import cli

PACKAGE = Path(ppgtorch.__file__).parent


def library_strings():
    """Every string outside the commands and the clients, but for docstrings."""
    for path in PACKAGE.rglob("*.py"):
        if {"cli", "clients"}.isdisjoint(path.relative_to(PACKAGE).parts):
            nodes = list(ast.walk(ast.parse(path.read_text())))
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            for node in nodes:
                if isinstance(node, ast.Constant) and node not in docstrings:
                    yield str(node.value)


def test_keywords_become_flags():
    message = "in fs=25/a.csv: drop `causal=True` or `acc_fs=`; use `method='auto'` with `fs=12.5`."
    expected = "in fs=25/a.csv: drop --causal or --acc-fs; use --method auto with --fs 12.5."
    assert with_flags(message) == expected


def test_the_library_names_no_flag_and_only_keywords_that_exist():
    text = "\n".join(library_strings())
    commands = typer.main.get_command(app).commands.values()
    flags = {flag for each in commands for option in each.params for flag in option.opts}
    assert flags.isdisjoint(re.findall(r"(?<![\w-])--[a-z][\w-]*|(?<= )-o\b", text))
    functions = [ppgtorch.run, ppgtorch.export, ppgtorch.train, ppgtorch.Result.plot]
    functions += [ppgtorch.evaluate, ppgtorch.calibrate, ppgtorch.datasets.PpgDataset]
    keywords = {name for each in functions for name in inspect.signature(each).parameters}
    assert set(re.findall(r"`(\w+)=", text)) <= keywords


@pytest.fixture
def recordings(tmp_path):
    """One file that is too short, and one whose two lights are swapped."""
    truth = ppgtorch.simulate(30, 25, spo2_pct=97, motion="none").recording
    (folder := tmp_path / "in").mkdir()
    pd.DataFrame({"red": truth.ir, "ir": truth.red}).to_csv(folder / "swapped.csv", index=False)
    pd.DataFrame({"ppg": truth.ppg[0, :50]}).to_csv(folder / "short.csv", index=False)
    return folder


@pytest.mark.parametrize("caller", ["python", "command"])
def test_a_cohort_words_its_errors_and_notes_for_its_caller(recordings, tmp_path, caller):
    out = tmp_path / "out"
    if caller == "python":
        ppgtorch.run(recordings, out, fs=25, report=True, quiet=True)
        fs, red, foreign = "`fs=`", "`red=`", r"--(fs|red)"
    else:
        done = cli("run", recordings, "-o", out, "--fs", 25, "--report")
        fs, red, foreign = "--fs", "--red", r"`\w+="
        assert fs in done.stderr
    summary = pd.read_csv(out / "summary.csv", index_col="recording")
    assert fs in summary.error["short"] and fs in summary.read_as["swapped"]
    for name in ("swapped.notes.csv", "swapped.html"):
        assert red in (out / name).read_text()
    for name in ("summary.csv", "swapped.notes.csv", "swapped.html", "index.html"):
        assert not re.search(foreign, (out / name).read_text())


def test_the_command_names_the_flag_of_a_mistake_in_the_request(recordings):
    with pytest.raises(ppgtorch.InputError, match="pass `fs=`"):
        ppgtorch.read(recordings / "short.csv")
    assert "pass --fs" in cli("inspect", recordings / "short.csv").stderr


def test_a_manifest_names_its_own_key(recordings):
    (recordings / "m.yaml").write_text("recordings: [{file: short.csv, person: a}]")
    with pytest.raises(ppgtorch.InputError, match="pass fs:.* under read: in a manifest"):
        ppgtorch.evaluate(recordings / "m.yaml")
