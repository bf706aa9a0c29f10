"""Many recordings from files to files: batched, resumable, on one process or a cluster."""

from ppgtorch.cohort.runner import run

__all__ = ["run"]
