"""`ppgtorch demo`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from ppgtorch.errors import InputError

_MOTION = ("none", "walking", "running", "running", "walking")


def demo(
    output: Annotated[
        Path, Option("-o", "--output", metavar="OUT", help="Folder for its three files.")
    ] = Path("demo"),
) -> None:
    """Recover the heart rate from a simulated run, and draw it."""
    import matplotlib
    import numpy as np

    import ppgtorch
    from ppgtorch.evaluation.trivial import spectral_peak
    from ppgtorch.report.page import render_page

    matplotlib.use("Agg")
    truth = ppgtorch.simulate(300, 50, seed=3, motion=_MOTION)
    recording, result = truth.recording, ppgtorch.analyze(truth.recording, signal=True)
    assert recording.acc is not None and truth.hr_bpm is not None
    figure = result.plot()
    figure.axes[1].plot(result.windows.start_s + 4, truth.hr_bpm, "k:", label="truth")
    figure.axes[1].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    table = np.vstack([np.arange(recording.samples) / recording.fs, recording.ppg, recording.acc])
    try:
        output.mkdir(parents=True, exist_ok=True)
        header = "time_s,ppg1,ppg2,acc_x,acc_y,acc_z"
        np.savetxt(output / "simulated.csv", table.T, "%.7g", ",", header=header, comments="")
        figure.savefig(output / "simulated.png", dpi=100)
        (output / "simulated.html").write_text(render_page(result), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{output}: {error.strerror}. Pass another folder as -o.") from error

    print("A simulated five minutes: rest, a walk, a run, a walk. Mean error in heart rate:")
    for name, hr_bpm in (
        ("strongest peak", spectral_peak(recording)),
        ("ppgtorch", result.windows.hr_bpm),
    ):
        print(f"  {name:<15}{np.abs(hr_bpm - truth.hr_bpm).mean():6.1f} bpm")
    print(f"Look at {output / 'simulated.png'}, or zoom into {output / 'simulated.html'}.")
    print(f"Next: ppgtorch run {output / 'simulated.csv'} -o results --report")
