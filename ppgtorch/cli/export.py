"""`ppgtorch export`."""

import math
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ppgtorch.cli import options


def export(
    what: Annotated[
        str, Argument(metavar="METHOD_OR_MODEL", help="A method, or a file from `ppgtorch train`.")
    ],
    output: Annotated[
        Path, Option("-o", "--output", metavar="FILE", help="An .onnx or .ort file.")
    ],
    fs: Annotated[float, Option(metavar="HZ", help="The device's sampling rate.")] = 25.0,
    channels: Annotated[
        int | None, Option(metavar="N", help="PPG channels.  [default: 1; for ica 3]")
    ] = None,
    no_acc: Annotated[
        bool, Option("--no-acc", help="Leave out the accelerometer's input.")
    ] = False,
    oximetry: Annotated[
        bool, Option("--oximetry", help="Take red and infrared, for SpO2.")
    ] = False,
    duration_s: Annotated[
        float | None,
        Option(metavar="S", help="An offline graph for so many seconds, not a streaming one."),
    ] = None,
    model: Annotated[Path | None, Option(metavar="PATH", help="A model for the method.")] = None,
    config: Annotated[Path | None, Option(metavar="YAML", help="The method's settings.")] = None,
    int8: Annotated[bool, Option("--int8", help="Store the weights in 8 bits.")] = False,
    beats: Annotated[bool, Option("--beats", help="Also give each beat and its interval.")] = False,
    network: options.Network = None,
) -> None:
    """Write a method as one graph for ONNX Runtime, after checking it against torch."""
    from ppgtorch.onnx import export as export_graph

    graph = export_graph(
        what,
        output,
        fs=fs,
        channels=channels,
        no_acc=no_acc,
        oximetry=oximetry,
        duration_s=duration_s,
        model=model,
        config=config,
        int8=int8,
        beats=beats,
        network=network,
    )
    form = "streaming" if graph.duration_s is None else f"offline on {graph.duration_s:g} s"
    inputs = ", ".join(f"{count} {kind}" for kind, count in graph.inputs.items())
    size = f"{output.stat().st_size / 1e3:.0f} KB"
    print(f"{output}: {graph.method}, {form}, {inputs} at {fs:g} Hz, {size}.")
    difference_bpm = graph.difference_bpm
    median = "" if math.isnan(difference_bpm) else f": median difference {difference_bpm:.4f} bpm"
    print(f"Checked against torch on simulated recordings{median}.")
