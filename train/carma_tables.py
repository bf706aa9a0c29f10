"""Fit CARMA's two tables on the first six SPC recordings of each class, and print them.

python -m train.carma_tables ../shared/data/spc2015
"""

import sys
from collections.abc import Iterator
from dataclasses import astuple, replace
from itertools import repeat

import torch
from torch import Tensor

from ppgtorch.data.datasets import load_dataset
from ppgtorch.data.labelled import Labelled
from ppgtorch.engine.chunks import chunk_signals
from ppgtorch.methods.carma import Carma, CarmaSettings, Vectors, track
from ppgtorch.methods.carma_tables import CarmaTable

PAPER = {
    "running": CarmaTable(motion_rank=10, harmonics=True),
    "other": CarmaTable(motion_rank=2, harmonics=False),
}
RANGES = {
    "distance_bpm": (2, 14),
    "protected_bpm": (0, 12),
    "runner_up": (0.1, 1),
    "rest_bpm": (60, 130),
    "bpm_per_step": (0, 0.6),
    "spread_bpm": (20, 60),
    "kappa_near": (0, 0.5),
    "kappa_far": (0.8, 1),
    "kappa_bpm": (4, 25),
}
DRAWS, ROUNDS, BEST = 200, 10, 25


def fit(start: CarmaTable, items: list[Labelled]) -> CarmaTable:
    """The cross-entropy method. Its mean is taken, not its best draw, which would be a lucky one."""
    carma = Carma(125.0, CarmaSettings(table="other"))
    whole = [(carma.decompose(next(chunk_signals(item.recording)))[0], item) for item in items]
    cases = [case for vectors, item in whole for case in _variants(vectors, item)]
    low, high = torch.tensor(list(RANGES.values())).T
    draws = low + (high - low) * torch.rand(DRAWS, len(RANGES))

    def table(values: Tensor) -> CarmaTable:
        named = {name: round(v, 2) for name, v in zip(RANGES, values.tolist(), strict=True)}
        return replace(start, **named)

    for _ in range(ROUNDS):
        tables = torch.tensor([astuple(table(draw)) for draw in draws])
        errors = torch.stack(list(map(_errors, cases, repeat(tables)))).mean(0)
        best = draws[errors.argsort()[:BEST]]
        draws = (best.mean(0) + 1.2 * best.std(0) * torch.randn_like(draws)).clamp(low, high)
    return table(best.mean(0))


def _variants(vectors: Vectors, item: Labelled) -> Iterator[tuple[Vectors, Tensor]]:
    """Six recordings are few, so each also counts with one channel, and played backwards."""
    hr_bpm = torch.tensor(item.hr_bpm)
    yield vectors, hr_bpm
    yield Vectors(*(values.flip(1) for values in vars(vectors).values())), hr_bpm.flip(0)
    for channel in (slice(0, 1), slice(1, 2)):
        own = (values[:, :, channel] for values in (vectors.pulse_bpm, vectors.strength))
        yield Vectors(*own, vectors.motion_bpm), hr_bpm  # type: ignore[call-arg]


def _errors(case: tuple[Vectors, Tensor], tables: Tensor) -> Tensor:
    vectors, reference = case
    many = Vectors(*(values.expand(DRAWS, *values.shape[1:]) for values in vars(vectors).values()))
    windows = tables[:, None].expand(-1, many.motion_bpm.shape[1], -1)
    hr_bpm = track(many, windows, torch.zeros(DRAWS, 1))[0]
    return (hr_bpm - reference).abs().nanmean(-1)


if __name__ == "__main__":
    torch.manual_seed(0)
    recordings = load_dataset(sys.argv[1])
    for name, start in PAPER.items():
        own = [
            item for item in recordings if item.activity is not None and item.activity[0] == name
        ]
        print(f'"{name}": {fit(start, own[:6])},')
