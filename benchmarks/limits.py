"""Each kernel against the hardware's limit, from matrix-product, FFT and copy rates of this run.

A kernel's limit is the time of its products and transforms at those rates, or that of reading its
input and writing its output, whichever is longer.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves
from torch.utils.flop_counter import FlopCounterMode

from benchmarks.harness.bench import Bench
from benchmarks.harness.figure import Figure
from benchmarks.harness.timing import Job, race
from ppgtorch import functional
from ppgtorch.engine.batcher import collate
from ppgtorch.engine.chunks import OpenInput
from ppgtorch.functional.bands import band_limit
from ppgtorch.methods.conditioning import BAND_HZ, condition
from ppgtorch.methods.tracker import Tracker
from ppgtorch.nn import Gmm, Svm
from ppgtorch.nn.segmenter import SegmenterNetwork
from ppgtorch.nn.storage import shipped_model
from ppgtorch.nn.tracker import TrackerNetwork


class _Transforms(TorchDispatchMode):
    """Counts 2.5 n log2 n operations for each real transform."""

    operations: float = 0

    def __torch_dispatch__(
        self, operator: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        output = operator(*args, **(kwargs or {}))
        if "_fft_" in str(operator):
            real = args[0] if output.is_complex() else output
            self.operations += 2.5 * real.numel() * math.log2(real.shape[-1])
        return output


def measure(bench: Bench) -> Iterator[Figure]:
    square, rows = (
        torch.rand(1024, 1024, device=bench.device),
        torch.rand(256, 1024, device=bench.device),
    )
    source, target = torch.rand(2, 1 << 24, device=bench.device)
    seconds = race(
        {
            "product": Job(lambda: square @ square, 2 * 1024**3),
            "transform": Job(
                lambda: [torch.fft.rfft(rows) for _ in range(20)], 20 * 25 * rows.numel()
            ),
            "copy": Job(lambda: target.copy_(source), 2 * source.nbytes),
        }
    )
    for name, unit in (("product", "GFLOP/s"), ("transform", "GFLOP/s"), ("copy", "GB/s")):
        yield Figure(f"The rate of a {name}", 1e-9 / seconds[name], unit)

    for name, (kernel, signal) in _kernels(bench).items():
        with torch.no_grad():
            taken_s = race({name: Job(partial(kernel, signal))}, repeats=9)[name]
            with FlopCounterMode(display=False) as products, _Transforms() as transforms:
                moved = signal.nbytes + sum(output.nbytes for output in tree_leaves(kernel(signal)))
        sums_s = (
            products.get_total_flops() * seconds["product"]
            + transforms.operations * seconds["transform"]
        )
        limit_s = max(sums_s, moved * seconds["copy"])
        yield Figure(
            f"{name} ({1e6 * taken_s / len(signal):.3g} us an item)",
            100 * limit_s / taken_s,
            "% of its limit",
        )


def _kernels(bench: Bench) -> dict[str, tuple[Callable[[Tensor], Any], Tensor]]:
    """Each kernel, and its input with an item a row."""
    windows = bench.windows(256)
    slow = band_limit(windows, 125, *BAND_HZ, 200)
    segmenter = SegmenterNetwork.of(shipped_model("segmenter")).to(bench.device)
    tracker = TrackerNetwork.of(shipped_model("tracker")).to(bench.device)
    half_hour = bench.recording(1800)
    tracked = OpenInput(Tracker(half_hour.fs), half_hour)
    block = condition(collate([tracked.read()], bench.device))
    state = tracker.initial_state(block.ppg)
    phase, taps = 0.3 * torch.arange(200.0, device=bench.device), slow.new_ones(51) / 51
    points = torch.randn(8192, 10, device=bench.device)
    return {
        "ssa": (functional.ssa, windows),
        "mssa": (functional.mssa, windows.unflatten(0, (-1, 2))),
        "hankel_svd": (functional.hankel_svd, windows),
        "diagonal_average": (functional.diagonal_average, functional.hankel(slow, 80).contiguous()),
        "band_pass": (lambda x: functional.band_pass(x, 125, 0.5, 5), windows),
        "resample": (lambda x: functional.resample(x, 125, 25), windows),
        "band_limit": (lambda x: band_limit(x, 125, *BAND_HZ, 100), windows),
        "power_spectrum": (lambda x: functional.power_spectrum(x, 25, 0.5, 4, 211), slow),
        "demodulate": (lambda x: functional.demodulate(x, phase, taps), slow),
        "vfcdm": (lambda x: functional.vfcdm(x, 25), slow),
        "fast_ica": (functional.fast_ica, slow.unflatten(0, (-1, 2))),
        "Gmm": (Gmm(10).to(bench.device), points),
        "Svm": (Svm(10).to(bench.device), points),
        "the segmenter's network": (segmenter, slow[:, ::2].contiguous()),
        "the tracker's network": (lambda _: tracker(block, state, False), block.ppg[0]),
    }
