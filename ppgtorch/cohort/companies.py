"""Which short inputs share a batch on the CPU.

The last bits of a result depend on the shape of its batch. So that neither the number of workers
nor a kill changes them, the list of inputs alone settles who is batched with whom. A company that
a kill left half written is computed whole again, and only what it lacks is written.
"""

import hashlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby

from ppgtorch.cohort.job import Job, Task
from ppgtorch.cohort.records import Record

MEMBERS = 8
SHORT_BYTES = 4e6


def in_companies(job: Job, tasks: Sequence[Task]) -> list[Task]:
    """The tasks in the order of work: small ones of like size together, under one `company`."""
    if job.memory_mb is not None or not job.choice.method.continuous:
        return list(tasks)
    short = sorted((t for t in tasks if t.bytes <= SHORT_BYTES), key=lambda t: (-t.bytes, t.name))
    ordered = []
    for first in range(0, len(short), MEMBERS):
        members = short[first : first + MEMBERS]
        identity = repr([(task.input.location, task.stamps) for task in members])
        company = hashlib.sha256(identity.encode()).hexdigest()[:16]
        ordered += [replace(task, company=company) for task in members]
    return ordered + [task for task in tasks if task.bytes > SHORT_BYTES]


def to_open(
    tasks: Sequence[Task], finished: Collection[str], records: Mapping[str, Record]
) -> list[Task]:
    """Those that are not finished, and those that fill their batches."""
    lacking = {task.company for task in tasks if task.name not in finished}
    return [
        task
        for task in tasks
        if task.name not in finished
        or (task.company in lacking and fills(task, records[task.name]))
    ]


def fills(task: Task, record: Record) -> bool:
    """Whether a finished input was computed in the company that it is in now."""
    return task.company is not None and record.get("company") == task.company


def inseparable(tasks: Sequence[Task]) -> Iterator[list[Task]]:
    """Each company, and each task that has none."""
    return (list(group) for _, group in groupby(tasks, lambda task: task.company or task.name))
