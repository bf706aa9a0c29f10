"""`ppgtorch export`."""

import math
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ppgtorch.errors import require

_DEFAULT_DURATION_S = 60.0
_WITH_ACC = ("auto", "tracker", "carma", "tscm", "ridge")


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
) -> None:
    """Write a method as one graph for ONNX Runtime, after checking it against torch."""
    for module in ("onnx", "onnxruntime", "onnxscript"):
        require(module, "onnx", "Export")
    from dataclasses import replace

    from ppgtorch.methods.catalog import METHODS, choose
    from ppgtorch.onnx.exporting import build_graph, write_graph

    if what not in METHODS and (Path(what).suffix or Path(what).exists()):
        what, model = "auto", Path(what)
    choice = choose(what, config=config, model=model)
    name = choice.method.name
    if "causal" not in choice.method.modes:
        duration_s = _DEFAULT_DURATION_S if duration_s is None else duration_s
    choice = replace(choice, causal=duration_s is None, signal=duration_s is not None)
    rows = {"ppg": {"ica": 3, "td-ica": 2}.get(name, 1) if channels is None else channels}
    rows |= {"acc": 3} if name in _WITH_ACC and not no_acc else {}
    rows |= {"oximetry": 2} if oximetry or name == "spo2" else {}
    difference_bpm = write_graph(build_graph(choice, fs, rows, duration_s), output, int8)

    form = "streaming" if duration_s is None else f"offline on {duration_s:g} s"
    inputs = ", ".join(f"{count} {kind}" for kind, count in rows.items())
    print(f"{output}: {name}, {form}, {inputs} at {fs:g} Hz, {output.stat().st_size / 1e3:.0f} KB.")
    median = "" if math.isnan(difference_bpm) else f": median difference {difference_bpm:.4f} bpm"
    print(f"Checked against torch on simulated recordings{median}.")
