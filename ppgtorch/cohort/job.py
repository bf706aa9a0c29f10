"""What a run was asked for, and the task of each input."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ppgtorch.cohort.fingerprints import Stamp
from ppgtorch.errors import with_flags
from ppgtorch.io.locations import Listings
from ppgtorch.io.urls import identity, redacted
from ppgtorch.methods.spec import MethodSpec
from ppgtorch.results.epoch_plans import EpochPlan


@dataclass(frozen=True)
class Job:
    """What all inputs share. It travels to the workers.

    Attributes:
        provenance: method, mode, settings, the weights' hashes and versions, as JSON values.
        listings: the remote folders and files as they were when the job began.
        beats: whether to write the table of beats. Epochs and pictures find beats without it.
        epochs_file: the user's table that `epochs` were read from.
        plot: the format of each recording's figure, if one is wanted.
        from_command: whether errors and notes should name flags in place of keywords.
    """

    spec: MethodSpec
    provenance: Mapping[str, Any]
    output: str
    format: str
    signal: bool
    report: bool
    device: str
    memory_mb: float | None
    listings: Listings = field(default_factory=Listings)
    beats: bool = False
    epochs: EpochPlan | None = None
    epochs_file: str | None = None
    plot: str | None = None
    from_command: bool = False

    def worded(self, message: str) -> str:
        return with_flags(message) if self.from_command else message

    def wanted(self, task: "Task") -> list[str]:
        """The files without which a recording is not finished."""
        tables = ["windows", "artifacts", *["signal"] * self.signal, *["beats"] * self.beats]
        files = [f"{task.name}.{kind}.{self.format}" for kind in tables]
        return [*dict.fromkeys([*files, *self._pictures(task), *self.with_epochs(task)])]

    def with_epochs(self, task: "Task") -> dict[str, Any]:
        """The files that will show the task's epochs, each with their description."""
        files = [f"{task.name}.epochs.{self.format}", *self._pictures(task)]
        return dict.fromkeys(files, task.epochs.description) if task.epochs else {}

    def _pictures(self, task: "Task") -> list[str]:
        return [f"{task.name}.html"] * self.report + [f"{task.name}.plot.{self.plot}"] * bool(
            self.plot
        )


@dataclass(frozen=True)
class Input:
    """One recording to process.

    Attributes:
        location: it may hold a password, so write or print only `shown` or `key`.
        reading: keywords for `open_source`.
        mask: a table of the user's own artifact marks.
        name: what a manifest wants its outputs called.
        variant: what distinguishes it from another input of the job that would have the same `key`.
        epochs: what a manifest gives it in place of the job's: seconds, "events" or a location.
    """

    location: str
    reading: Mapping[str, Any]
    mask: str | None = None
    name: str | None = None
    variant: str | None = None
    epochs: str | None = None

    @property
    def shown(self) -> str:
        return redacted(self.location)

    @property
    def key(self) -> str:
        """The location by which a record knows it."""
        return f"{self.shown}#{self.variant}" if self.variant else identity(self.location)


@dataclass(frozen=True)
class Task:
    """An input, its files as they were when the job began, and the name of its outputs.

    Attributes:
        record: what an earlier job wrote under that name.
    """

    input: Input
    name: str
    files: list[str]
    stamps: list[Stamp]
    record: dict[str, Any] | None = None
    epochs: EpochPlan | None = None

    @property
    def bytes(self) -> int:
        """The size of its files, which estimates its work before it is opened."""
        return max(sum(stamp[0] for stamp in self.stamps), 1)
