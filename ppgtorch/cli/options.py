"""Flags that commands share. Those for reading are the keywords of `ppgtorch.read`."""

from typing import Annotated

from typer import Option

Fs = Annotated[
    float | None, Option("--fs", metavar="HZ", help="Sampling rate, where the file doesn't say.")
]
Ppg = Annotated[
    str | None, Option("--ppg", metavar="A,B", help="PPG columns, by name or by position from 1.")
]
Acc = Annotated[
    str | None, Option("--acc", metavar="X,Y,Z", help="Accelerometer columns, or 'none'.")
]
Red = Annotated[str | None, Option("--red", metavar="NAME", help="Red column, for SpO2.")]
Ir = Annotated[str | None, Option("--ir", metavar="NAME", help="Infrared column, for SpO2.")]
Time = Annotated[
    str | None, Option("--time", metavar="NAME", help="Time column, or 'none' to force --fs.")
]
TimeUnit = Annotated[
    str | None, Option("--time-unit", metavar="s|ms|us|ns|min", help="Unit of the time column.")
]
DateOrder = Annotated[
    str | None, Option("--date-order", metavar="dmy|mdy", help="How to read 01/02/2024.")
]
Network = Annotated[
    str | None,
    Option("--network", metavar="MODULE.CLASS", help="The class of a model with your own network."),
]
AccFile = Annotated[
    str | None,
    Option("--acc-file", metavar="PATH", help="A second file that holds the accelerometer."),
]
