"""Real processes, on loopback, that are killed or stopped."""

import csv
import errno
import fcntl
import os
import random
import shutil
import signal
import subprocess
import sys
import time

import distributed
import numpy as np
import pytest

import ppgtorch
from ppgtorch.cohort import lock
from ppgtorch.cohort.folder import Folder
from tests.files import command, simulated_csv

INPUTS = 500


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """A folder of inputs, and the tables of a run that nothing disturbed."""
    root = tmp_path_factory.mktemp("job")
    for seed in range(4):
        simulated_csv(root / "in" / f"{seed}.csv", seed=seed)
    for copy in range(4, INPUTS):
        shutil.copy(root / "in" / f"{copy % 4}.csv", root / "in" / f"{copy}.csv")
    ppgtorch.run(root / "in", root / "out", method="tracker", quiet=True)
    return root / "in", tables(root / "out")


def tables(output):
    """Each recording's heart rates."""
    return {
        path.name: [float(row["hr_bpm"]) for row in csv.DictReader(path.read_text().splitlines())]
        for path in output.glob("*.windows.csv")
    }


def agreeing(output, expected):
    """How many recordings have their heart rates, after checking that they are the expected ones."""
    found = tables(output)
    for name, rates in found.items():
        assert len(rates) == len(expected[name])
        assert np.abs(np.subtract(rates, expected[name])).max() <= 0.05
    return len(found)


def done(output):
    return len(list(output.glob("*.windows.csv")))


def started(inputs, output, *more):
    """The command, once it has finished one more recording."""
    before = done(output)
    arguments = command("run", inputs, "-o", output, "--method", "tracker", *more)
    process = subprocess.Popen(
        arguments, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    )
    while done(output) == before and process.poll() is None:
        time.sleep(0.001)
    return process


def test_killed_at_random_moments(job, tmp_path):
    (inputs, expected), rng = job, random.Random(0)
    for _ in range(8):
        # Small batches leave work for every kill, and differ from those of the undisturbed run.
        with started(inputs, tmp_path, "--memory-mb", 2) as process:
            time.sleep(rng.uniform(0, 0.03))
            process.kill()
        assert process.returncode == -signal.SIGKILL
        assert agreeing(tmp_path, expected) > 0
    ppgtorch.run(inputs, tmp_path, method="tracker", quiet=True)
    assert agreeing(tmp_path, expected) == INPUTS and not list(tmp_path.glob(".*"))


def test_ctrl_c_stops_cleanly(job, tmp_path):
    # A GPU's own budget would take all the inputs as one batch, and leave none pending.
    with started(job[0], tmp_path, "--memory-mb", 100) as process:
        process.send_signal(signal.SIGINT)
        message = process.stderr.read()
    assert process.returncode == 130 and message.startswith("Stopped") and message.count("\n") == 1
    assert "pending" in (tmp_path / "summary.csv").read_text() and not list(tmp_path.glob(".*"))


def test_local_workers_give_the_same_results(job, tmp_path):
    with started(job[0], tmp_path, "--workers", 2) as process:
        assert process.stderr.read() == ""
    assert process.returncode == 0 and agreeing(tmp_path, job[1]) == INPUTS


def test_a_scheduler_survives_the_loss_of_a_worker(job, tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        cluster.get_client() as client,
    ):
        victim = next(iter(client.run(os.getpid).values()))
        with started(job[0], tmp_path, "--scheduler", cluster.scheduler_address) as process:
            os.kill(victim, signal.SIGKILL)
            assert done(tmp_path) < INPUTS
            message = process.stderr.read()
    assert process.returncode == 0, message
    assert agreeing(tmp_path, job[1]) == INPUTS


def test_a_second_job_is_refused_and_a_killed_one_leaves_no_lock(job, tmp_path):
    one = job[0] / "0.csv"
    with started(job[0], tmp_path) as process:
        process.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(ppgtorch.InputError, match=f"another job.*process {process.pid} "):
                ppgtorch.run(one, tmp_path, method="tracker", quiet=True)
        finally:
            process.kill()
    assert ppgtorch.run(one, tmp_path, method="tracker", quiet=True).status[0] == "ok"


def test_a_disk_without_locks_gets_a_lease(job, tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr(lock, "RENEW_S", 0.05)
    with (
        lock.locked(Folder(str(tmp_path))),
        pytest.raises(ppgtorch.InputError, match="another job"),
    ):
        ppgtorch.run(job[0] / "0.csv", tmp_path, quiet=True)
    assert not list(tmp_path.iterdir())


def test_workers_in_a_script_without_a_main_guard_name_the_cause(job, tmp_path):
    call = f"ppgtorch.run({str(job[0] / '0.csv')!r}, 'out', workers=1)"
    (tmp_path / "script.py").write_text(f"import ppgtorch\n{call}\n")
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 1 and done.stderr.count("Traceback") == 1, done.stderr
    assert '__name__ == "__main__"' in done.stderr.splitlines()[-1]
