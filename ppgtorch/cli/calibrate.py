"""`ppgtorch calibrate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ppgtorch.cli import options
from ppgtorch.text import printable


def calibrate(
    data: Annotated[
        Path,
        Argument(metavar="DATA", help="A recording, a folder of labelled ones, or a manifest."),
    ],
    output: Annotated[
        Path, Option("-o", "--output", metavar="YAML", help="The config to write, for --config.")
    ],
    reference: Annotated[
        Path | None,
        Option(metavar="CSV", help="time_s and spo2_pct.  [default: NAME.reference.csv]"),
    ] = None,
    degree: Annotated[int, Option(metavar="1|2", help="A line or a parabola.")] = 1,
    method: Annotated[str, Option(metavar="NAME", help="The method that will use it.")] = "auto",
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
    """Fit a sensor's SpO2 curve to a reference oximeter."""
    arguments = dict(locals())
    from ppgtorch.evaluation import spo2_calibration

    print(printable(f"{spo2_calibration.calibrate(**arguments)}\nWrote {output}."))
