"""Sharing a job among Dask workers. Each reads and writes by itself, and sends back only rows."""

import logging
import os
import signal
import sys
import tempfile
import time
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import groupby
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

import torch

from ppgtorch.allocator import reusing_freed_memory
from ppgtorch.cohort.job import Job, Task
from ppgtorch.cohort.pipeline import process
from ppgtorch.cohort.progress import Step
from ppgtorch.devices import dask_client, resolve_device
from ppgtorch.engine.batcher import default_budget_bytes
from ppgtorch.errors import InputError, require
from ppgtorch.io.changes import package_digest
from ppgtorch.storage.results import Row

GROUP_BYTES = 256e6
GROUP_INPUTS = 256
_STARTED_BY = "PPGTORCH_WORKER_OF"


def check_workers(job: Job, workers: int | None, scheduler: Any) -> None:
    if workers is not None and scheduler is not None:
        raise InputError("`workers=` starts a cluster and `scheduler=` joins one. Pass only one.")
    if workers is not None and workers < 1:
        raise InputError(f"`workers=` must be 1 or more, not {workers}.")
    if scheduler is None:  # else the devices are on other machines
        resolve_device(job.device)
    if workers or scheduler:
        require("distributed", "dask", "`workers=`" if workers else "`scheduler=`")
        if job.output.startswith("memory://"):
            raise InputError(f"{job.output}: workers cannot write to this process's memory.")


def stop_if_worker() -> None:
    """End a new worker that has come to `run` by importing its script, and let the parent know."""
    parent, _, marker = os.environ.get(_STARTED_BY, "").partition(" ")
    if marker and int(parent) == os.getppid():
        Path(marker).touch()
        sys.exit(1)


def distribute(
    job: Job, tasks: Sequence[Task], workers: int | None, scheduler: Any
) -> Generator[Step]:
    """`process` on a new local cluster of this many workers, or on a scheduler's."""
    dask = require("distributed", "dask", "`workers=`" if workers else "`scheduler=`")
    with ExitStack() as stack:
        if workers:
            client = _local_client(dask, stack, min(workers, len(tasks)))
        else:
            client = stack.enter_context(dask_client(scheduler))
        slots = sum(client.nthreads().values())
        if not slots:
            logging.getLogger(__name__).warning("The scheduler has no workers yet; waiting.")
        # As a task of its own the job reaches each worker once, and outlives the loss of any.
        shared = client.submit(_identity, job, pure=False)
        waiting = deque(map(_Group, _groups(tasks, max(slots, 1))))
        running: dict[Any, _Group] = {}
        ended = dask.as_completed(loop=client.loop)
        stack.callback(lambda: client.cancel([shared, *running]))
        while waiting or running:
            while waiting:
                group = waiting.popleft()
                # Without priorities, Dask starts tasks that were submitted together in any order.
                future = client.submit(_work, shared, group, pure=False, priority=len(waiting))
                running[future] = group
                ended.add(future)
            future = next(ended)
            group = running.pop(future)
            if group.later:
                waiting.append(_Group(group.later[:1], group.later[1:]))
            try:
                outcome = future.result()
            except dask.KilledWorker:
                if len(group.tasks) == 1:
                    yield _lost(group.tasks[0])
                else:
                    waiting.extend(_Group(own[:1], own[1:]) for own in _by_part(group.tasks))
                continue
            except (dask.CancelledError, OSError) as error:
                raise InputError(
                    f"lost the scheduler ({type(error).__name__}). Finished outputs are intact: "
                    "run the job again to go on."
                ) from error
            if isinstance(outcome, InputError):
                raise outcome
            yield from outcome


class _Group:
    """Tasks in a wrapper that Dask does not look into.

    Attributes:
        later: tasks of the same part of a data set, which must run one by one after these.
    """

    def __init__(self, tasks: Sequence[Task], later: Sequence[Task] = ()) -> None:
        self.tasks, self.later = tasks, later


def _by_part(tasks: Sequence[Task]) -> list[list[Task]]:
    """Only one worker at a time may write a part of a data set. Other tasks stand alone."""
    return [list(own) for _, own in groupby(tasks, lambda task: task.part or task.name)]


def _groups(tasks: Sequence[Task], slots: int) -> Iterator[list[Task]]:
    """The tasks come largest first. The groups shrink, so that all workers end together."""
    left = sum(task.bytes for task in tasks)
    group: list[Task] = []
    size = 0
    for own in _by_part(tasks):
        group += own
        size += sum(task.bytes for task in own)
        if size >= min(GROUP_BYTES, left / (4 * slots)) or len(group) >= GROUP_INPUTS:
            yield group
            group, size, left = [], 0, left - size
    if group:
        yield group


def _identity(job: Job) -> Job:
    return job


def _work(job: Job, group: _Group) -> list[Step] | InputError:
    """On a worker. A user's mistake is returned, since Dask logs a traceback for what is raised."""
    try:
        if package_digest() != job.provenance["code"]["ppgtorch"]:
            raise InputError("a worker has another ppgtorch. Install the same on all machines.")
        device = resolve_device(job.device)
        if device.type == "cuda":
            device, sharers = _gpu_of_this_worker(device)
            torch.cuda.set_device(device)
            budget_mb = job.memory_mb or default_budget_bytes(device, sharers) / 1e6
            job = replace(job, memory_mb=budget_mb)
        signal_s = dict.fromkeys((task.name for task in group.tasks), 0.0)
        ends = []
        with reusing_freed_memory():
            for step in process(job, group.tasks, device, is_worker=True):
                signal_s[step.task.name] += step.signal_s
                if step.row is not None:
                    ends.append(replace(step, signal_s=signal_s[step.task.name]))
        return ends
    except InputError as error:
        return error


def _gpu_of_this_worker(device: torch.device) -> tuple[torch.device, int]:
    """The workers that see the same GPUs take one each in turn, in the order in which they joined.

    Also gives the number of threads that share that GPU, and so must share its memory.
    """
    from distributed import get_client, get_worker
    from distributed.comm import get_address_host

    client, worker = get_client(), get_worker()
    host = get_address_host(worker.address)
    on_this_host = [address for address in client.nthreads() if get_address_host(address) == host]
    peers = client.run(_describe_worker, workers=on_this_host, on_error="ignore")
    peers[worker.address] = own = _describe_worker(worker)
    alike = sorted(peer for peer in peers.values() if peer[0] == own[0])
    gpus = torch.cuda.device_count() if device.index is None else 1
    turn = alike.index(own) % gpus
    sharers = sum(threads for *_, threads in alike[turn::gpus])
    return torch.device("cuda", turn if device.index is None else device.index), sharers


def _describe_worker(dask_worker: Any) -> tuple[str, float, str, int]:
    visible = os.environ.get("CUDA_VISIBLE_DEVICES", "")
    first_seen = vars(dask_worker).setdefault("ppgtorch_first_seen", time.time())
    return visible, first_seen, dask_worker.address, dask_worker.state.nthreads


def _lost(task: Task) -> Step:
    cause = f"{task.input.shown}: every worker that opened it died; it may need more memory."
    return Step(task, row=Row(task.name, task.input.shown, "failed", error=cause))


def _local_client(dask: Any, stack: ExitStack, workers: int) -> Any:
    """Workers on loopback, a task at a time each, which divide this process's threads among them."""
    from dask import config

    threads = str(max(torch.get_num_threads() // workers, 1))
    limits = {f"{library}_NUM_THREADS": threads for library in ("OMP", "MKL", "OPENBLAS")}
    settings = {
        "distributed.nanny.pre-spawn-environ": limits,
        "distributed.worker.profile.enabled": False,
    }
    stack.enter_context(config.set(settings))
    stack.enter_context(_restoring_environment())
    with _explaining_a_failed_start(), _deaf_to_ctrl_c():
        cluster = stack.enter_context(
            dask.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=True,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
        )
        return stack.enter_context(dask.Client(cluster, set_as_default=False))


@contextmanager
def _explaining_a_failed_start() -> Iterator[None]:
    """Dask says no more than "Nanny failed to start"."""
    with tempfile.TemporaryDirectory(prefix="ppgtorch-") as folder:
        marker = Path(folder, "unguarded")
        os.environ[_STARTED_BY] = f"{os.getpid()} {marker}"
        try:
            yield
        except RuntimeError as error:
            if marker.exists():
                raise InputError(
                    "each worker imports your script, which calls run() again. Put the script's "
                    'work under a main guard, `if __name__ == "__main__":`.'
                ) from None
            raise InputError(
                f"the workers did not start ({error.__cause__ or error}). Each imports your script, "
                'so it must be a file, with its work under `if __name__ == "__main__":`.'
            ) from error
        finally:
            del os.environ[_STARTED_BY]


@contextmanager
def _restoring_environment() -> Iterator[None]:
    """Dask sets its workers' variables in the process that starts them."""
    before = dict(os.environ)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Processes started in here never get SIGINT: their parent stops them, without tracebacks."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it unblocks the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
