"""The docs' `python` and `sh` examples run, and their links lead somewhere."""

import re
import shlex
import shutil
import zipfile
from pathlib import Path

import pytest

import ppgtorch
from tests.files import cli, simulated_csv

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    *ROOT.glob("docs/**/*.md"),
    *ROOT.glob("train/*.md"),
    *ROOT.glob("ppgtorch/weights/*.md"),
]


def examples(page):
    return re.findall(r"```(python|sh)\n(.*?)```", page.read_text(), re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def empatica_zip(path, seed):
    """A session of 90 s with two tags."""
    ppg = ppgtorch.simulate(90, 64, seed=seed, channels=1, motion="none").recording.ppg[0]
    path.parent.mkdir(exist_ok=True)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("BVP.csv", "\n".join(map(str, [1700000000, 64, *ppg])) + "\n")
        archive.writestr("tags.csv", "1700000030\n1700000060\n")


@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=lambda page: page.stem)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "configs", "configs")
    for name in ("run.csv", "recordings/a.csv", "recordings/b.csv"):
        simulated_csv(Path(name), 60, 50, motion=["none", "running"])
    simulated_csv(Path("oximeter.csv"), spo2_pct=96, motion="none")
    for seed, name in enumerate(("S01", "S02")):
        empatica_zip(Path(f"study/{name}.zip"), seed)
    names = {}
    for language, code in examples(page):
        if language == "python":
            exec(code, names)
        else:
            for line in code.replace("\\\n", " ").splitlines():
                done = cli(*shlex.split(line, comments=True)[1:])
                assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs" / "api.md").read_text()
    names = [
        *ppgtorch.__all__,
        *ppgtorch.functional.__all__,
        *ppgtorch.nn.__all__,
        *ppgtorch.methods.__all__,
        *ppgtorch.datasets.__all__,
        *ppgtorch.estimators.__all__,
        *ppgtorch.methods.METHODS,
    ]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", reference)] == []
