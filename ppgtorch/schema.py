"""Each kind of sensor that a method can take, and each output that it can give."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Sensor:
    """A kind of input.

    Attributes:
        rows: what the axis before time counts, or None if the sensor has no such axis.
        called: what a message calls it.
    """

    name: str
    rows: str | None
    type: Literal["float", "bool"]
    unit: str
    called: str


@dataclass(frozen=True)
class Output:
    """One output of a method: its name, shape, type and unit.

    Args:
        name: the attribute of the module's result, the column, and the exported graph's output.
        axis: "window" is (batch, windows), and becomes a column of the windows' table. "vector" is
            (batch, windows, n), which only the module gives. "beat" is (batch, windows, slots), a
            value for each beat that a window reports. "sample" is (batch, ..., time).
        type: "float" has NaN for no value. "category" is an index into `labels`, or -1 for none.
        unit: what the numbers mean. An exported graph carries it in its metadata.
        labels: the names of a category's classes.
        column: whether a table shows it, if its axis has a table.

    Example:
        >>> from ppgtorch.methods import Output
        >>> Output("amplitude", unit="the PPG's own").axis
        'window'
    """

    name: str
    axis: Literal["window", "vector", "beat", "sample"] = "window"
    type: Literal["float", "bool", "category"] = "float"
    unit: str = ""
    labels: tuple[str, ...] = ()
    column: bool = True


SENSORS = {
    sensor.name: sensor
    for sensor in (
        Sensor("ppg", "channels", "float", "any; NaN for a missing sample or channel", "a PPG"),
        Sensor(
            "acc", "axes", "float", "any, alike for all axes; NaN where missing", "an accelerometer"
        ),
        Sensor("red", None, "float", "any, unfiltered", "red"),
        Sensor("ir", None, "float", "any, unfiltered", "infrared"),
        Sensor("mask", None, "bool", "true where corrupted", "artifact marks"),
    )
}

OUTPUTS = {
    output.name: output
    for output in (
        Output("hr_bpm", unit="beats a minute"),
        Output("hr_low_bpm", unit="beats a minute"),
        Output("hr_high_bpm", unit="beats a minute"),
        Output("artifact", unit="share of the window"),
        Output("usable", type="bool"),
        Output("spo2_pct", unit="percent"),
        Output("activity", type="category"),
        Output("spo2_low_pct", unit="percent"),
        Output("spo2_high_pct", unit="percent"),
        # Runs of windows with one note make a table of their own.
        Output("note", type="category", column=False),
        Output("log_probability", "vector", unit="natural logarithm, a rate of `rates_bpm`"),
        Output("embedding", "vector"),
        # Over 0.5 is marked.
        Output("corruption", "sample", unit="probability per sample"),
        # The cleaned PPG, (batch, channels, time).
        Output("signal", "sample", unit="the PPG's own"),
        Output("beats", "sample", unit="samples to the beat, at the sample nearest one; else NaN"),
        # The beats' table has these without their prefix, and `beat_s` as `time_s`.
        Output("beat_s", "beat", unit="seconds from the window's start; NaN in an unused slot"),
        Output("beat_usable", "beat", "bool"),
        Output("beat_interval_ms", "beat", unit="milliseconds from the beat before"),
        # These three are NaN wherever the interval is. HRV and breathing are worked out from them.
        Output("beat_error_ms", "beat", unit="the interval's expected error", column=False),
        Output("beat_amplitude", "beat", unit="log of the height over the last one", column=False),
        Output("beat_baseline", "beat", unit="the foot's rise since, in heights", column=False),
    )
}

WINDOW_COLUMNS = (
    "hr_bpm",
    "hr_low_bpm",
    "hr_high_bpm",
    "artifact",
    "usable",
    "spo2_pct",
    "activity",
)
"""Every windows' table has these, empty where the method gives none. Other columns come last."""

OXIMETRY_COLUMNS = ("spo2_low_pct", "spo2_high_pct")
"""Outside Parquet, a table has these only if its recording has red or infrared."""

RESERVED_NAMES = ("recording", "start_s", "end_s", "timestamp", "state", "next_state", "oximetry")
"""Tables and graphs use these names for things of their own."""
