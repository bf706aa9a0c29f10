"""The colours that figures and pages share."""

BLUE, ORANGE, GREY = "#1f6feb", "#e8710a", "#7d8896"
