"""What fitting CARMA's tables and TSCM's settings share: the recordings, and gradient descent."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from ppgtorch.data.datasets import load_dataset
from ppgtorch.data.labelled import Labelled
from ppgtorch.data.simulator import simulate

SETS = {"spc2015": 1.5, "bami1": 1.0, "dwl": 1.0, "e4_fatigue": 0.4, "wrist_exercise": 0.3}
SETS |= {"simulated": 1.0}
"""The weight of each set's windows. In the light ones the pulse is often not there to be found."""
_PIECE_WINDOWS, _BATCH_PIECES, _STEPS, _LEARNING_RATE = 155, 48, 60, 0.12


def load_sets(data: Path) -> list[tuple[str, Labelled]]:
    """The real sets, and simulated people whose rate has nothing to do with their motion.

    In the real sets nobody's pulse is slow, and few are fast while the wrist is still. Alone, they
    would teach a prior that overrules a clear pulse.
    """
    real = [(name, item) for name in list(SETS)[:-1] for item in load_dataset(data / name)]
    motions, random = ("none", "walking", "none", "running", "irregular"), np.random.default_rng(0)
    made = []
    for seed in range(40):
        motion = motions[seed % len(motions)]
        level = math.exp(random.uniform(math.log(90 if motion == "running" else 42), math.log(185)))
        course = level * random.uniform(0.92, 1.08, 5)
        made.append(simulate(160, 25, seed=seed, hr_bpm=course, motion=motion))
    return real + [("simulated", item) for item in made]


class Cohort:
    """The windows of some recordings, end to end.

    Attributes:
        pieces: (pieces, windows) of indices into them. Each piece starts a track afresh.
        hr_bpm, weights: in the shape of `pieces`. Padding and unknown rates weigh nothing.
    """

    def __init__(self, recordings: Sequence[tuple[str, Labelled]], chosen: Sequence[bool]) -> None:
        labels = [torch.tensor(item.hr_bpm, dtype=torch.float32) for _, item in recordings]
        hr_bpm = torch.cat(labels)
        sets = (name for name, _ in recordings)
        weights = torch.cat(
            [SETS[name] * own.isfinite() for name, own in zip(sets, labels, strict=True)]
        )
        spans = torch.arange(len(hr_bpm)).split([len(own) for own in labels])
        pieces = [
            piece
            for span, is_chosen, (name, _) in zip(spans, chosen, recordings, strict=True)
            for piece in span.tensor_split(math.ceil(len(span) / _PIECE_WINDOWS))
            if is_chosen or name == "simulated"
        ]
        self.pieces = pad_sequence(pieces, batch_first=True, padding_value=-1)
        self.hr_bpm = hr_bpm[self.pieces].nan_to_num(0.0)
        self.weights = weights[self.pieces] * (self.pieces >= 0)

    def descend(
        self,
        beliefs_of: Callable[[Tensor], Tensor],
        rates_bpm: Tensor,
        parameters: Sequence[Tensor],
        penalty: Callable[[], Tensor],
    ) -> None:
        """Raise the belief near the true rate. `beliefs_of` takes a batch of `pieces`."""
        optimizer = torch.optim.Adam(parameters, _LEARNING_RATE, betas=(0.8, 0.95))
        generator = torch.Generator().manual_seed(0)
        for step in range(_STEPS):
            optimizer.param_groups[0]["lr"] = _LEARNING_RATE * min(1, 2 - 2 * step / _STEPS)
            batch = torch.randperm(len(self.pieces), generator=generator)[:_BATCH_PIECES]
            distance = (rates_bpm - self.hr_bpm[batch, :, None]) / 3
            near = (-0.5 * distance.square()).clamp_min(-25).exp()
            beliefs = beliefs_of(self.pieces[batch])
            # The constant bounds the cost of a window in which no setting could find the pulse.
            losses = -((beliefs * near).sum(-1) + 1e-5).log()
            optimizer.zero_grad()
            (
                (losses * self.weights[batch]).sum() / self.weights[batch].sum() + penalty()
            ).backward()
            optimizer.step()
