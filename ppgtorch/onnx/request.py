"""`export`: from the user's request to a graph's file."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

from ppgtorch.errors import require
from ppgtorch.methods.catalog import METHODS
from ppgtorch.methods.spec import choose
from ppgtorch.nn.user_networks import Network, given_model
from ppgtorch.settings import Config

_DEFAULT_DURATION_S = 60.0
# The paper's sensor has three channels.
_DEFAULT_CHANNELS = {"ica": 3}
# Programs feed this graph the PPG alone. The segmenter within `auto` gets the accelerometer.
_GRAPHS_WITHOUT_ACC = ("segmenter",)


@dataclass(frozen=True)
class Exported:
    """A graph that was written.

    Attributes:
        inputs: the rows of each sensor that it takes.
        duration_s: the stretch that an offline graph takes; None for a streaming one.
        difference_bpm: its median difference from torch on simulated recordings; NaN without a rate.
    """

    path: Path
    method: str
    fs: float
    inputs: dict[str, int]
    duration_s: float | None
    difference_bpm: float


def export(
    what: str | PathLike[str],
    output: str | PathLike[str],
    *,
    fs: float = 25.0,
    channels: int | None = None,
    no_acc: bool = False,
    oximetry: bool = False,
    duration_s: float | None = None,
    model: str | PathLike[str] | None = None,
    config: Config | None = None,
    int8: bool = False,
    beats: bool = False,
    network: Network | None = None,
) -> Exported:
    """Write a method as one graph for ONNX Runtime, after checking it against torch.

    Args:
        what: a method's name, or a model file from `ppgtorch train`.
        output: an .onnx or .ort file.
        fs, channels: the device's sampling rate in Hz, and its PPG channels.
        no_acc: leave out the accelerometer's input.
        oximetry: take red and infrared, for SpO2.
        duration_s: make an offline graph for so many seconds, not a streaming one.
        model, config: as for `analyze`.
        int8: store the weights in 8 bits.
        beats: also give each beat, its interval and whether to trust them.
        network: the class, or its path, of a model that holds a network of your own.

    Returns:
        The file's `path`, `method`, `fs`, `inputs`, `duration_s` and `difference_bpm`.
    """
    for module in ("onnx", "onnxruntime", "onnxscript"):
        require(module, "onnx", "Export")
    from ppgtorch.onnx.exporting import build_graph, write_graph

    if what not in METHODS and (Path(what).suffix or Path(what).is_file()):
        what, model = "auto", what
    spec = choose(str(what), config=config, model=given_model(model, network), beats=beats)
    method = spec.method
    if "causal" not in method.modes and duration_s is None:
        duration_s = _DEFAULT_DURATION_S
    spec = replace(spec, causal=duration_s is None, signal=duration_s is not None)
    if channels is None:
        channels = _DEFAULT_CHANNELS.get(method.name, method.min_channels)
    rows = {"ppg": channels}
    takes_acc = "acc" in method.inputs and method.name not in _GRAPHS_WITHOUT_ACC
    rows |= {"acc": 3} if takes_acc and not no_acc else {}
    rows |= {"oximetry": 2} if oximetry or {"red", "ir"}.intersection(method.required) else {}
    difference_bpm = write_graph(build_graph(spec, fs, rows, duration_s), Path(output), int8)
    return Exported(Path(output), method.name, fs, rows, duration_s, difference_bpm)
