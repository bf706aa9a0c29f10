"""The start and the end of the work on one input."""

from ppgtorch.cohort.fingerprints import digests
from ppgtorch.cohort.folder import Folder, OutputError
from ppgtorch.cohort.job import Job, Task
from ppgtorch.cohort.records import is_finished, new_record, read_records, write_record
from ppgtorch.cohort.summary import Row
from ppgtorch.errors import InputError


class Attempt:
    """An input's new record, and the old one if it has one. `finished_row` is set if that holds."""

    def __init__(self, job: Job, task: Task, folder: Folder) -> None:
        self.task = task
        # The record is read again: a worker that was lost may have finished this input.
        self.old = old = read_records(folder, [task.name]).get(task.name)
        self.record = new_record(job, task, digests(task.files))
        self.finished_row: Row | None = None
        if old and is_finished(old, self.record, job.wanted(task.name), folder.size):
            row = self.finished_row = Row(**old["summary"] | {"input": task.input.location})
            if old["input"] != self.record["input"]:  # It was touched or moved.
                renewed = old | {"input": self.record["input"], "summary": vars(row)}
                write_record(folder, task.name, renewed)

    def fail(self, error: Exception) -> Row:
        """The row of a failure, with its cause on one line that names the file."""
        if isinstance(error, OutputError):
            raise error
        cause = " ".join(str(error).split())
        if not isinstance(error, InputError):
            cause = f"{type(error).__name__}: {cause}"
        location = self.task.input.location
        file = location.rstrip("/").rpartition("/")[2]
        cause = cause if file in cause else f"{file}: {cause}"
        return Row(self.task.name, location, "failed", error=cause)
