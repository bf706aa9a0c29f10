"""An evaluation's page: its tables, Bland-Altman plots, and each recording beside its reference."""

import base64
from html import escape
from io import BytesIO

import pandas as pd
from matplotlib.figure import Figure

from ppgtorch.evaluation.agreement import paired_windows, rate_scores
from ppgtorch.evaluation.comparison import Comparison
from ppgtorch.evaluation.tables import render
from ppgtorch.grid import WINDOW_S
from ppgtorch.report.colours import BLUE, GREY, ORANGE
from ppgtorch.report.document import document

_COLOURS = (BLUE, ORANGE, "#188038", "#a142f4", "#d01884", "#12a4af", GREY)


def render_agreement(comparison: Comparison) -> str:
    paired = {entry.name: paired_windows(entry.outcomes, "hr_bpm") for entry in comparison.methods}
    paired = {name: windows for name, windows in paired.items() if len(windows)}
    body = [f"<h2>{escape(name)}</h2>{_bland_altman(windows)}" for name, windows in paired.items()]
    if paired:
        numbers = next(iter(paired.values())).number.unique()
        body += ["<h2>Each recording</h2>", *(_recording(paired, number) for number in numbers)]
    body.append(f"<h2>Scores</h2><pre>{escape(render(comparison))}</pre>")
    return document(f"Evaluation on {comparison.source}", "".join(body))


def _bland_altman(windows: pd.DataFrame) -> str:
    scores, figure = rate_scores(windows), Figure((11, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    mean, error = (windows.estimate + windows.reference) / 2, windows.estimate - windows.reference
    left.scatter(mean, error, s=6, color=BLUE, alpha=0.35, linewidths=0)
    low, bias, high = (scores[name] for name in ("loa_low_bpm", "bias_bpm", "loa_high_bpm"))
    for level, style in ((low, "--"), (bias, "-"), (high, "--")):
        left.axhline(level, color="black", linewidth=0.8, linestyle=style)
    left.set(
        xlabel="Mean of estimate and reference, bpm",
        ylabel="Estimate less reference, bpm",
        title=f"Bias {bias:+.2f}, limits {low:+.1f} to {high:+.1f} bpm",
    )
    right.scatter(windows.reference, windows.estimate, s=6, color=BLUE, alpha=0.35, linewidths=0)
    right.axline((windows.reference.mean(),) * 2, slope=1, color="black", linewidth=0.8)
    right.set(
        xlabel="Reference, bpm", ylabel="Estimate, bpm", title=f"r = {scores['pearson_r']:.3f}"
    )
    return _image(figure, "Bland-Altman plot and correlation")


def _recording(paired: dict[str, pd.DataFrame], number: int) -> str:
    figure = Figure((5.8, 2.5), layout="constrained")
    axes = figure.subplots()
    for order, (name, windows) in enumerate(paired.items()):
        own = windows[windows.number == number]
        time_s = own.start_s + WINDOW_S / 2
        if not order:
            title = own.recording.iloc[0]
            axes.plot(time_s, own.reference, color="black", linewidth=1.8, label="reference")
        label = f"{name}, {(own.estimate - own.reference).abs().mean():.2f} off"
        axes.plot(
            time_s, own.estimate, color=_COLOURS[order % len(_COLOURS)], linewidth=1, label=label
        )
    axes.set(xlabel="Time, s", ylabel="bpm")
    axes.set_title(title, parse_math=False, fontsize="medium")
    axes.legend(fontsize="x-small")
    return _image(figure, title)


def _image(figure: Figure, description: str) -> str:
    figure.savefig(content := BytesIO(), format="png", dpi=100)
    encoded = base64.b64encode(content.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{encoded}">'
