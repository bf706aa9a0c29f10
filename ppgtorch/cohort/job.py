"""What a run was asked for, and the share of it that falls to one input."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ppgtorch.cohort.fingerprints import Stamp
from ppgtorch.io.locations import Listings
from ppgtorch.io.urls import identity, redacted
from ppgtorch.methods.spec import MethodSpec


@dataclass(frozen=True)
class Job:
    """What all inputs share. It travels to the workers.

    Attributes:
        provenance: method, mode, settings, the weights' hashes and versions, as JSON values.
        listings: the remote folders and files as they were when the job began.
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

    def wanted(self, name: str) -> list[str]:
        """The files without which a recording is not finished."""
        tables = ["windows", "artifacts", *["signal"] * self.signal]
        return [f"{name}.{kind}.{self.format}" for kind in tables] + [f"{name}.html"] * self.report


@dataclass(frozen=True)
class Input:
    """One recording to process.

    Attributes:
        location: it may hold a password, so write or print only `shown` or `key`.
        reading: keywords for `open_source`.
        mask: a table of the user's own artifact marks.
        name: what a manifest wants its outputs called.
        variant: what tells it from another input of the job that would have the same `key`.
    """

    location: str
    reading: Mapping[str, Any]
    mask: str | None = None
    name: str | None = None
    variant: str | None = None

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

    @property
    def bytes(self) -> int:
        """The measure of its work before it is opened."""
        return max(sum(stamp[0] for stamp in self.stamps), 1)
