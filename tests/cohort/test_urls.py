"""Inputs on a web server on loopback, and in archives."""

import shutil

import pandas as pd
import pytest

import ppgtorch
from tests.cohort.jobs import redone, run, stamps, swap_digits


def test_no_secret_is_written_or_printed(inputs, web, tmp_path, capsys):
    pd.read_csv(inputs / "c.csv").to_parquet(inputs / "table.parquet")
    shutil.make_archive(inputs / "all", "zip", inputs / "deeper")
    (inputs / "bad.csv").write_text("nothing")
    urls = [
        f"http://ann:SECRET@{web}/b.csv",
        f"http://{web}/table.parquet?Expires=1&sig=SECRET%2F",
        f"simplecache::http://{web}/c.csv?sig=SECRET%2F",
        f"zip://a.csv::simplecache::http://{web}/all.zip?sig=SECRET%2F",
        f"http://{web}/bad.csv?sig=SECRET%2F",
        f"http://ann:SECRET@{web}/absent.csv",
        f"http://{web}/deeper/a.csv?sig=SECRETS",
    ]
    summary = ppgtorch.run(urls, out := tmp_path / "out", report=True)
    assert summary.status.tolist() == ["ok"] * 4 + ["failed"] * 3
    assert summary.recording.tolist()[:3] == ["b", "table", "c"]
    assert summary.input[0] == f"http://{web}/b.csv" and "403" in summary.error[6]
    written = [path.name + path.read_text() for path in out.iterdir()]
    assert "SECRET" not in "".join([*written, *capsys.readouterr()])


def test_a_url_that_is_signed_anew_resumes_until_its_contents_change(inputs, web, tmp_path):
    out, url = tmp_path / "out", f"http://{web}/b.csv?sig=SECRET%2F"
    assert run(url + "1", out).status.item() == "ok"
    before = stamps(out)
    assert len(run(url + "2", out)) == len(run(url + "3&unknown=3", out)) == 1
    assert redone(out, before) == []
    swap_digits(inputs / "b.csv")
    assert len(run(url + "4&unknown=3", out)) == 1 and redone(out, before) == ["b"]


def test_urls_that_differ_only_in_their_query_are_both_run(web, tmp_path):
    summary = run([f"http://{web}/b.csv?sig=SECRET%2F{end}" for end in "12"], tmp_path / "out")
    assert summary.recording.nunique() == 2 and (summary.status == "ok").all()


def test_a_web_folder_and_its_manifest_pass_their_password_on(inputs, web, tmp_path):
    assert run(f"http://ann:SECRET@{web}/", tmp_path / "all").status.tolist() == ["ok"] * 4
    (inputs / "list.csv").write_text("file\ndeeper/a.csv\n")
    assert run(f"http://ann:SECRET@{web}/list.csv", tmp_path / "one").status.tolist() == ["ok"]


@pytest.mark.parametrize(("within", "count"), [("", 4), ("*.csv", 3), ("deeper/a.csv", 1)])
def test_an_archive_is_run_through_a_chained_url(inputs, tmp_path, within, count):
    archive = shutil.make_archive(tmp_path / "all", "zip", inputs)
    summary = run(f"zip://{within}::{archive}", out := tmp_path / "out")
    assert summary.status.tolist() == ["ok"] * count
    before = stamps(out)
    run(f"zip://{within}::{archive}", out)
    assert stamps(out) == before


def test_an_error_of_the_whole_job_holds_no_secret(inputs, web, tmp_path):
    for arguments in (
        (f"http://ann:SECRET@{web}/*.edf", tmp_path / "out"),
        (inputs, f"http://ann:SECRET@{web}/out"),
        ("nosuch://ann:SECRET@host/a.csv", tmp_path / "out"),
    ):
        with pytest.raises(ppgtorch.InputError) as raised:
            run(*arguments)
        assert "SECRET" not in str(raised.value)
