"""`functional.ssa` on consecutive 1,000-sample windows: 400 lags, the top 20 components."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness.bench import Bench
from benchmarks.harness.figure import Figure
from benchmarks.harness.timing import Job, compare
from ppgtorch.errors import require
from ppgtorch.functional import hankel, hankel_svd
from ppgtorch.functional.ssa import ssa

LAGS, RANK = 400, 20


def measure(bench: Bench) -> Iterator[Figure]:
    windows = bench.windows(256)
    few = windows[::32].cpu().double()
    matrices = hankel(few, LAGS).numpy()
    pyts = require("pyts.decomposition", "peers", "this benchmark").SingularSpectrumAnalysis(
        window_size=LAGS, groups=[[component] for component in range(RANK)]
    )
    peers: dict[str, tuple[Job, float | None]] = {
        "numpy.linalg.svd": (
            Job(lambda: np.linalg.svd(matrices, full_matrices=False), len(few)),
            50,
        ),
        "pyts": (Job(lambda: pyts.transform(few.numpy()), len(few)), 25),
    }
    yield from compare("functional.ssa", Job(lambda: ssa(windows, LAGS, RANK), len(windows)), peers)

    exact = np.linalg.svd(hankel(windows[::4].cpu().double(), LAGS).numpy(), compute_uv=False)
    values = hankel_svd(windows[::4], LAGS, RANK)[1].cpu().numpy()
    error = (np.abs(values - exact[:, :RANK]) / exact[:, :1]).max()
    # The target is for recorded signals; the simulator's noise is white.
    target = 1e-4 if bench.data else None
    yield Figure("  worst singular value's error, over the largest", error, at_most=target)
