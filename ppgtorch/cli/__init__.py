"""The `ppgtorch` command. A command's file imports the library only once the command runs."""

import sys

import typer

from ppgtorch.allocator import reusing_freed_memory
from ppgtorch.cli import demo, evaluate, export, inspect, run, train
from ppgtorch.errors import InputError
from ppgtorch.text import printable

app = typer.Typer(
    help="Heart rate, SpO2 and the waveform from PPG recorded in motion.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (
    demo.demo,
    run.run,
    inspect.inspect,
    evaluate.evaluate,
    train.train,
    export.export,
):
    app.command()(_command)


def main() -> None:
    try:
        with reusing_freed_memory():
            app()
    except InputError as error:
        from ppgtorch.io.urls import redacted

        print(printable(redacted(str(error))), file=sys.stderr)
        sys.exit(2)
