"""Two Dask workers against one, beside what the machine gives two processes that share nothing."""

import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.harness.bench import Bench
from benchmarks.harness.figure import Figure
from benchmarks.harness.runs import DAY_S, Cost, best_of_three, run_cost

FILES, DURATION_S = 80, DAY_S / 4


def measure(bench: Bench) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
        root, outputs = Path(folder), []

        def shared(workers: int) -> Cost:
            cost = run_cost(root, FILES, DURATION_S, workers=workers, device=bench.device)
            outputs.append({path.name: path.read_bytes() for path in root.glob("out/*.parquet")})
            return cost

        def half(name: str) -> Cost:
            return run_cost(root / name, FILES // 2, DURATION_S, workers=1, device=bench.device)

        one, two, apart = best_of_three(lambda: (shared(1), shared(2), max(pool.map(half, "ab"))))
    label = "Two workers against one, on 20 days"
    yield Figure(label, one[0] / two[0], "times as fast", at_least=1.7)
    yield Figure("  two separate jobs, on half each", one[0] / apart[0], "times as fast")
    differing = max(len(outputs[0].items() - other.items()) for other in outputs)
    yield Figure("  files that differ", differing, at_most=0)
