"""`ppgtorch evaluate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ppgtorch.atomic import atomic_write
from ppgtorch.errors import InputError
from ppgtorch.text import printable


def evaluate(
    data: Annotated[
        Path, Argument(metavar="DATA", help="A folder of labelled recordings, or a manifest.")
    ],
    method: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A method to score; repeat it to compare.  [default: auto]"),
    ] = None,
    causal: Annotated[bool, Option("--causal", help="Let no window see a later sample.")] = False,
    model: Annotated[Path | None, Option(metavar="PATH", help="A trained model.")] = None,
    config: Annotated[Path | None, Option(metavar="YAML", help="A method's settings.")] = None,
    device: Annotated[str, Option(metavar="auto|cpu|cuda|mps", help="Where to compute.")] = "auto",
    json: Annotated[bool, Option("--json", help="Print JSON in place of tables.")] = False,
    report: Annotated[
        Path | None, Option(metavar="HTML", help="Also write a page with Bland-Altman plots.")
    ] = None,
    noise_sweep: Annotated[
        bool,
        Option(
            "--noise-sweep", help="Add noise to a clean minute of DATA, a red and infrared file."
        ),
    ] = False,
) -> None:
    """Score methods against labels, beside trivial baselines."""
    from rich.console import Console
    from rich.progress import Progress

    from ppgtorch.data.datasets import load_dataset
    from ppgtorch.devices import resolve_device
    from ppgtorch.evaluation.choices import choose_each
    from ppgtorch.evaluation.comparison import compare
    from ppgtorch.evaluation.tables import render

    if noise_sweep:
        if method or causal or model or config or report or device not in ("auto", "cpu"):
            raise InputError(
                "--noise-sweep compares fixed methods on the CPU. Drop every flag but --json."
            )
        return _sweep(data, json)
    if report and (report.is_dir() or not report.parent.is_dir()):
        raise InputError(f"{report}: cannot write there. Name a file in a folder that exists.")
    choices = choose_each(method or ["auto"], causal=causal, config=config, model=model)
    where = resolve_device(device)
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Reading", total=None)
        items = load_dataset(data)
        progress.update(task, description="Scoring", total=len(items) * len(choices))
        comparison = compare(str(data), items, choices, where, lambda: progress.advance(task))
    print(comparison.to_json() if json else printable(render(comparison)))
    if report:
        from ppgtorch.report.agreement import render_agreement

        try:
            with atomic_write(report) as temporary:
                temporary.write_text(render_agreement(comparison), encoding="utf-8")
        except OSError as error:
            raise InputError(f"{report}: {error.strerror}. Pass another --report.") from error
    return None


def _sweep(file: Path, json: bool) -> None:
    from ppgtorch.evaluation.comparison import EVALUATION_VERSION, strict_json
    from ppgtorch.evaluation.noise import clean_stretch, noise_table, sweep
    from ppgtorch.io import read

    errors = sweep(clean_stretch(read(file)))
    document = {"format_version": EVALUATION_VERSION, "noise_sweep": errors.to_dict("records")}
    print(strict_json(document) if json else noise_table(errors))
