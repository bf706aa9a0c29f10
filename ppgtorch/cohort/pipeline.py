"""One process's share of a job: the next round is read and the last written while one computes."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from functools import partial
from itertools import repeat, takewhile
from typing import TypeVar

import torch

from ppgtorch.cohort.batching import Batcher
from ppgtorch.cohort.folder import Folder
from ppgtorch.cohort.job import Job, Task
from ppgtorch.cohort.lanes import Lane, Piece, open_lane, rounds
from ppgtorch.cohort.progress import Step
from ppgtorch.cohort.records import write_record
from ppgtorch.cohort.summary import Row
from ppgtorch.io.locations import is_url

T = TypeVar("T")
R = TypeVar("R")


def process(job: Job, tasks: Sequence[Task], device: torch.device) -> Generator[Step]:
    """Work through the tasks, giving a step for each block written and each input ended."""
    folder, batcher = Folder(job.output), Batcher(device, job.memory_mb)
    remote = folder.remote or any(is_url(task.input.location) for task in tasks)
    # A process that was given one core keeps to it, unless it would be waiting for something.
    threads = int(remote or device.type != "cpu" or torch.get_num_threads() > 1)
    openers = threads * (4 if remote or device.type != "cpu" else 1)
    writing: set[Lane] = set()

    def compute(pieces: list[Piece]) -> list[Piece]:
        batcher.compute(pieces)
        return pieces

    def write(pieces: list[Piece]) -> list[Step]:
        writing.update(piece.lane for piece in pieces)
        steps = [_write(piece, folder) for piece in pieces]
        writing.difference_update(piece.lane for piece in pieces if piece.last)
        return steps

    lanes = _ahead(partial(open_lane, job, folder=folder, device=device), tasks, openers)
    reads = _ahead(
        lambda source: next(source, []), repeat(rounds(lanes, batcher.has_room)), threads
    )
    written = _ahead(write, map(compute, takewhile(bool, reads)), threads, finish=True)
    try:
        with closing(reads), closing(written):
            for steps in written:
                yield from steps
    finally:
        for lane in writing:
            if lane.outputs is not None:
                lane.outputs.discard()


def _ahead(
    function: Callable[[T], R], items: Iterable[T], threads: int, finish: bool = False
) -> Generator[R]:
    """`map`, with a call under way in each of so many threads. `finish` awaits them on a stop."""
    if not threads:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(threads, "ppgtorch")
    pending: deque[Future[R]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=finish, cancel_futures=True)


def _write(piece: Piece, folder: Folder) -> Step:
    lane, share, signal_s, row = piece.lane, 0.0, 0.0, None
    try:
        if lane.outputs and lane.source and piece.part and piece.samples and not lane.error:
            lane.outputs.add(piece.part, piece.samples)
            kept = piece.part.block.kept_samples
            share, signal_s = kept.stop / lane.source.samples, len(kept) / lane.source.fs
            if piece.last:
                row = lane.outputs.publish(lane.record, lane.old)
    except Exception as error:
        lane.fail(error)
    if not piece.last:
        return Step(lane.task, share, signal_s)
    if lane.finished:
        return Step(lane.task, row=_renew(lane, folder), skipped=True)
    if row is None:
        row = Row(lane.task.name, lane.task.input.location, "failed", error=lane.error)
        if lane.outputs is not None:
            lane.outputs.discard()
    return Step(lane.task, signal_s=signal_s, row=row)


def _renew(lane: Lane, folder: Folder) -> Row:
    """The row of a finished input. If it was touched or moved, its record now says so."""
    old = lane.old
    assert old is not None
    row = Row(**old["summary"] | {"input": lane.task.input.location})
    if old["input"] != lane.record["input"]:
        renewed = old | {"input": lane.record["input"], "summary": vars(row)}
        write_record(folder, lane.task.name, renewed)
    return row
