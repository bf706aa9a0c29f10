"""Inputs opened, and read into rounds: as many blocks, of as many recordings, as fit a budget."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import torch
from numpy.typing import NDArray

from ppgtorch.cohort.fingerprints import digests
from ppgtorch.cohort.folder import Folder, OutputError
from ppgtorch.cohort.job import Job, Task
from ppgtorch.cohort.outputs import Outputs
from ppgtorch.cohort.records import Record, is_finished, new_record, read_records
from ppgtorch.errors import InputError
from ppgtorch.io import open_source
from ppgtorch.methods.blocks import Block, Part, plan
from ppgtorch.methods.method import Method, State
from ppgtorch.recording import Recording, Source, covered

# Each holds a few open files, and a process may have only about a thousand.
MOST_LANES = 64
MOST_PIECES = 512


@dataclass(eq=False)
class Lane:
    """One input on its way through."""

    task: Task
    record: Record
    old: Record | None = None
    finished: bool = False
    source: Source | None = None
    method: Method | None = None
    outputs: Outputs | None = None
    marks: NDArray[np.int64] | None = None
    blocks: deque[Block] = field(default_factory=deque)
    state: State | None = None
    error: str | None = None

    def fail(self, error: Exception) -> None:
        """Keep the first cause, on one line that names the file."""
        if isinstance(error, OutputError):
            raise error
        cause = " ".join(str(error).split())
        if not isinstance(error, InputError):
            cause = f"{type(error).__name__}: {cause}"
        file = self.task.input.location.rstrip("/").rpartition("/")[2]
        self.error = self.error or (cause if file in cause else f"{file}: {cause}")


@dataclass(eq=False)
class Piece:
    """A block of a lane: its samples, and later its result. Each lane ends in one that is `last`."""

    lane: Lane
    last: bool
    block: Block | None = None
    samples: Recording | None = None
    mask: NDArray[np.bool_] | None = None
    part: Part | None = None


def open_lane(job: Job, task: Task, folder: Folder, device: torch.device) -> Lane:
    # The record is read again: a worker that was lost may have finished this input.
    old = read_records(folder, [task.name]).get(task.name)
    lane = Lane(task, new_record(job, task, digests(task.files)), old)
    lane.finished = is_finished(old, lane.record, job.wanted(task.name), folder.size)
    if lane.finished:
        return lane
    try:
        source = lane.source = open_source(task.input.location, **task.input.reading)
        method = lane.method = job.choice.build(source.fs, device)
        if method.digests != job.provenance["weights"]:
            raise InputError("a worker has other weights. Install one ppgtorch on all machines.")
        if task.input.mask is not None:
            from ppgtorch.io.annotations import read_annotations

            lane.marks = read_annotations(task.input.mask).sample_spans(source.fs)
        lane.blocks.extend(plan(source, method))
        lane.outputs = Outputs(job, task, folder, method, source)
    except Exception as error:
        lane.fail(error)
    return lane


def rounds(lanes: Iterator[Lane], room: Callable[[list[Piece]], bool]) -> Iterator[list[Piece]]:
    """Rounds that are filled while there is `room`.

    A causal method's blocks wait for each other's state, so a round takes one from each of many
    recordings. An offline method's are independent, so a round takes them as they come.
    """
    started: deque[Lane] = deque()
    while True:
        pieces: list[Piece] = []
        served: list[Lane] = []
        while (
            len(served) < MOST_LANES and len(pieces) < MOST_PIECES and (not pieces or room(pieces))
        ):
            if (lane := started.popleft() if started else next(lanes, None)) is None:
                break
            pieces.append(_next_piece(lane))
            if pieces[-1].last:
                continue
            if lane.method is not None and lane.method.causal:
                served.append(lane)
            else:
                started.appendleft(lane)
        if not pieces:
            return
        started.extendleft(reversed(served))
        yield pieces


def _next_piece(lane: Lane) -> Piece:
    if lane.error or lane.source is None:
        return Piece(lane, last=True)
    block = lane.blocks.popleft()
    try:
        samples = lane.source.piece(block.samples.start, block.samples.stop)
    except Exception as error:
        lane.fail(error)
        return Piece(lane, last=True)
    mask = None if lane.marks is None else covered(lane.marks, block.samples)
    return Piece(lane, not lane.blocks, block, samples, mask)
