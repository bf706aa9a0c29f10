import multiprocessing
import signal
import subprocess
import time

import pytest
from typer.testing import CliRunner

import ppgtorch
from ppgtorch.cli import app
from ppgtorch.settings import dump_yaml
from ppgtorch.training.checkpoints import Resumable


@pytest.fixture(autouse=True)
def ctrl_c_is_heard():
    """A shell starts its background jobs with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize(("sent", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_stopped_run_says_so_in_its_exit_status(cohort, tmp_path, monkeypatch, sent, status):
    config = {
        "task": "segmenter",
        "output": str(tmp_path / "run"),
        "data": [{"manifest": str(cohort)}],
        "settings": {"examples": 12, "batch_size": 4},
    }
    (tmp_path / "config.yaml").write_text(dump_yaml(config))
    monkeypatch.setattr(Resumable, "on_train_batch_end", lambda *_: signal.raise_signal(sent))
    handler = signal.getsignal(sent)
    done = CliRunner().invoke(app, ["train", "--config", str(tmp_path / "config.yaml")])
    assert done.exit_code == status and "Stopped" in done.output
    assert not list(tmp_path.rglob("model.safetensors"))
    assert signal.getsignal(sent) == handler


def test_a_scheduler_that_stops_the_loaders_workers_too_gets_a_clean_stop(
    cohort, tmp_path, monkeypatch
):
    def stop_all(*_):
        signal.raise_signal(signal.SIGTERM)
        for worker in multiprocessing.active_children():
            # A worker ends quietly if the signal is its own parent's.
            subprocess.run(["sh", "-c", f"kill -TERM {worker.pid}"], check=True)
        time.sleep(5)

    config = {"task": "segmenter", "output": str(tmp_path), "data": [{"manifest": str(cohort)}]}
    monkeypatch.setattr(Resumable, "on_train_batch_end", stop_all)
    with pytest.raises(SystemExit) as stop:
        ppgtorch.train(config, workers=1, settings={"examples": 12, "batch_size": 4})
    assert stop.value.code == 143
