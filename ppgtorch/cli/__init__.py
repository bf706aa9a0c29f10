"""The `ppgtorch` command. A command's file imports the library only once the command runs."""

import sys
from importlib import import_module
from importlib.util import find_spec

import typer

from ppgtorch.errors import InputError

COMMANDS = ("demo", "run", "inspect", "evaluate", "train", "export")

app = typer.Typer(
    help="Heart rate, SpO2 and the waveform from PPG recorded in motion.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.callback()(lambda: None)
for _name in COMMANDS:
    if find_spec(f"ppgtorch.cli.{_name}"):
        app.command(_name)(getattr(import_module(f"ppgtorch.cli.{_name}"), _name))


def main() -> None:
    try:
        app()
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
