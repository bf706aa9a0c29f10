"""What a run was asked for, and the share of it that falls to one input."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ppgtorch.methods.spec import MethodSpec

Stamps = list[list[Any]]
"""For each file, its size and then marks of its last change."""


@dataclass(frozen=True)
class Job:
    """What all inputs share. It travels to the workers.

    Attributes:
        provenance: method, mode, settings, the weights' hashes and versions, as JSON values.
    """

    spec: MethodSpec
    provenance: Mapping[str, Any]
    output: str
    format: str
    signal: bool
    report: bool
    device: str
    memory_mb: float | None

    def wanted(self, name: str) -> list[str]:
        """The files without which a recording is not finished."""
        tables = ["windows", "artifacts", *["signal"] * self.signal]
        return [f"{name}.{kind}.{self.format}" for kind in tables] + [f"{name}.html"] * self.report


@dataclass(frozen=True)
class Input:
    """One recording to process.

    Attributes:
        reading: keywords for `open_source`.
        mask: a table of the user's own artifact marks.
        name: what a manifest wants its outputs called.
    """

    location: str
    reading: Mapping[str, Any]
    mask: str | None = None
    name: str | None = None


@dataclass(frozen=True)
class Task:
    """An input, its files as they were when the job began, and the name of its outputs."""

    input: Input
    name: str
    files: list[str]
    stamps: Stamps

    @property
    def bytes(self) -> int:
        """The measure of its work before it is opened."""
        return max(sum(stamp[0] for stamp in self.stamps), 1)
