"""`ppgtorch train`."""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from ppgtorch.text import printable

_STOPPED = "Stopped before the end. The same command resumes from the last checkpoint."


def train(
    config: Annotated[Path, typer.Option(metavar="YAML", help="The task, its data and output.")],
    changes: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[KEY=VALUE]...", help="Changes to the config, such as trainer.max_epochs=3."
        ),
    ] = None,
    restart: Annotated[
        bool, typer.Option("--restart", help="Replace the run in the output folder.")
    ] = False,
) -> None:
    """Train a model, and score it on unseen people. Run it again to resume."""
    try:
        _train(config, changes or [], restart)
    except KeyboardInterrupt:
        print(_STOPPED, file=sys.stderr)
        raise typer.Exit(128 + signal.SIGINT) from None
    except SystemExit as stop:
        if stop.code == 128 + signal.SIGTERM:
            print(_STOPPED, file=sys.stderr)
        raise


def _train(config: Path, changes: list[str], restart: bool) -> None:
    from ppgtorch.training import request

    if trained := request.train(config, changes, restart):
        print(printable(str(trained)))
