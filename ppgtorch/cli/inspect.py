"""`ppgtorch inspect`."""

from typing import Annotated

from typer import Argument

from ppgtorch.cli import options
from ppgtorch.errors import with_flags
from ppgtorch.text import printable


def inspect(
    file: Annotated[str, Argument(metavar="FILE", help="A recording.")],
    fs: options.Fs = None,
    ppg: options.Ppg = None,
    acc: options.Acc = None,
    red: options.Red = None,
    ir: options.Ir = None,
    time: options.Time = None,
    time_unit: options.TimeUnit = None,
    date_order: options.DateOrder = None,
    acc_file: options.AccFile = None,
) -> None:
    """Show a file's columns, rate, length and gaps."""
    reading = {name: value for name, value in locals().items() if name != "file"}
    from ppgtorch.io import open_source
    from ppgtorch.io.describing import describe

    print(printable(with_flags(describe(open_source(file, **reading)))))
