"""The colours that figures and pages share."""

BLUE, ORANGE, GREY = "#1f6feb", "#e8710a", "#7d8896"
GREEN, INK = "#0f7b6c", "#1c2530"
AXIS_COLOURS = ("#8250df", "#b08800", "#3b4754")
"""Of an accelerometer's x, y and z."""
