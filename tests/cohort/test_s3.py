"""Jobs on S3, as moto's server gives it on loopback. No other host is ever asked."""

import itertools
import json
import logging
import os
import subprocess
import sys
import time

import boto3
import fsspec
import pytest
import s3fs
from moto.server import ThreadedMotoServer

from ppgtorch import InputError
from ppgtorch.cohort import lock
from ppgtorch.cohort.attempt import Attempt
from ppgtorch.cohort.folder import Folder
from tests.cohort.jobs import run
from tests.files import simulated_csv

BUCKETS = (f"bucket-{number}" for number in itertools.count())


@pytest.fixture(scope="module")
def client():
    """A client that shares no cache with fsspec, as another user's would not."""
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = "http://{}:{}".format(*server.get_host_and_port())
    settings = {
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "AWS_ENDPOINT_URL": endpoint,
        "FSSPEC_S3_ENDPOINT_URL": endpoint,
        "no_proxy": "127.0.0.1",
    }
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        for name, value in settings.items():
            patch.setenv(name, value)
        patch.setitem(fsspec.config.conf, "s3", {"endpoint_url": endpoint})
        yield boto3.client("s3", endpoint_url=endpoint)
    s3fs.S3FileSystem.clear_instance_cache()
    server.stop()


@pytest.fixture
def bucket(client, tmp_path):
    """The name of a new bucket, with ten recordings under in/."""
    client.create_bucket(Bucket=(name := next(BUCKETS)))
    simulated_csv(tmp_path / "one.csv", 20)
    for number in range(10):
        client.upload_file(tmp_path / "one.csv", name, f"in/p{number}_ppg.csv")
    return name


@pytest.fixture
def requests(caplog):
    """Gives the requests that the server has logged since the last call."""
    caplog.set_level(logging.INFO, "werkzeug")

    def since():
        lines = [record.getMessage() for record in caplog.records if record.name == "werkzeug"]
        caplog.clear()
        return lines

    return since


def tables_put(lines):
    return [line for line in lines if "PUT" in line and ".windows.csv" in line]


def test_a_job_resumes_and_makes_few_requests(bucket, requests):
    arguments = f"s3://{bucket}/in", f"s3://{bucket}/out"
    requests()
    assert run(*arguments).status.tolist() == ["ok"] * 10
    first = requests()
    assert run(*arguments).status.tolist() == ["ok"] * 10
    second = requests()
    assert len(tables_put(first)) == 10 and not tables_put(second)
    assert len(first) <= 85 and len(second) <= 25


def test_what_others_changed_between_two_jobs_is_seen(client, bucket, requests, tmp_path):
    arguments = f"s3://{bucket}/in/p[0-3x]_ppg.csv", f"s3://{bucket}/out"
    run(*arguments)
    simulated_csv(tmp_path / "other.csv", 20, seed=5)
    for name in ("p0", "px"):
        client.upload_file(tmp_path / "other.csv", bucket, f"in/{name}_ppg.csv")
    client.delete_object(Bucket=bucket, Key="out/p1_ppg.windows.csv")
    size = client.head_object(Bucket=bucket, Key="out/p2_ppg.windows.csv")["ContentLength"]
    client.put_object(Bucket=bucket, Key="out/p2_ppg.windows.csv", Body=bytes(size))
    requests()
    assert run(*arguments).status.tolist() == ["ok"] * 5
    assert len(put := tables_put(requests())) == 4 and "p3" not in "".join(put)
    client.put_object(Bucket=bucket, Key="in/p3_ppg.csv", Body=b"")
    assert run(*arguments).status.tolist().count("failed") == 1
    keys = [item["Key"] for item in client.list_objects_v2(Bucket=bucket)["Contents"]]
    assert "out/stale/p3_ppg.windows.csv" in keys and "out/p3_ppg.windows.csv" not in keys
    assert not [key for key in keys if "/." in key]


def test_an_input_that_is_replaced_during_the_job_fails(client, bucket, monkeypatch):
    opened = Attempt.open

    def replacing(attempt):
        source = opened(attempt)
        client.put_object(Bucket=bucket, Key="in/p0_ppg.csv", Body=b"other")
        return source

    monkeypatch.setattr(Attempt, "open", replacing)
    assert "was changed" in run(f"s3://{bucket}/in/p0*", f"s3://{bucket}/out").error.item()


def test_a_mistyped_bucket_is_not_created(client, bucket):
    with pytest.raises(InputError, match="s3://mistyped/out: no such bucket"):
        run(f"s3://{bucket}/in", "s3://mistyped/out")
    assert "mistyped" not in [each["Name"] for each in client.list_buckets()["Buckets"]]


@pytest.fixture
def quick_leases(monkeypatch):
    monkeypatch.setattr(lock, "RENEW_S", 0.05)
    monkeypatch.setattr(lock, "LAPSE_S", 0.3)


def put_lease(client, bucket, age_s=0, **more):
    holder = {"host": "elsewhere", "pid": 1, "token": "other", "renewed": time.time() - age_s}
    client.put_object(Bucket=bucket, Key=f"out/{lock.LOCK}", Body=json.dumps(holder | more))


def test_a_second_job_is_refused_while_the_first_renews_its_lease(bucket, monkeypatch):
    monkeypatch.setattr(lock, "RENEW_S", 0.05)
    with lock.locked(Folder(f"s3://{bucket}/out")), pytest.raises(InputError, match="another job"):
        run(f"s3://{bucket}/in", f"s3://{bucket}/out")
    assert len(run(f"s3://{bucket}/in/p0_ppg.csv", f"s3://{bucket}/out")) == 1


@pytest.mark.parametrize(("age_s", "waits"), [(0, True), (3600, False)])
def test_a_lease_that_is_not_renewed_lapses(client, bucket, quick_leases, caplog, age_s, waits):
    put_lease(client, bucket, age_s)
    assert run(f"s3://{bucket}/in/p0_ppg.csv", f"s3://{bucket}/out").status.tolist() == ["ok"]
    assert ("Waiting" in caplog.text) == waits


def test_a_job_that_has_lost_its_lease_stops(client, bucket, quick_leases):
    with lock.locked(Folder(f"s3://{bucket}/out")) as check:
        check()
        with pytest.raises(InputError, match="took the folder over"):
            for _ in range(200):
                put_lease(client, bucket)
                time.sleep(0.05)
                check()
    assert client.head_object(Bucket=bucket, Key=f"out/{lock.LOCK}")


def test_the_lease_of_a_job_that_was_killed_here_is_taken_over_at_once(client, bucket, caplog):
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as process:
        process.kill()
    put_lease(client, bucket, **lock._this_process() | {"pid": process.pid})
    assert run(f"s3://{bucket}/in/p0_ppg.csv", f"s3://{bucket}/out").status.tolist() == ["ok"]
    assert "Waiting" not in caplog.text
