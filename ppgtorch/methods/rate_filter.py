"""A Bayes filter over a grid of heart rates, on which CARMA's vectors and TSCM's readings vote."""

import math

import torch
from torch import Tensor, nn

from ppgtorch.functional.gradients import safe_sqrt
from ppgtorch.functional.markov import filter_beliefs, random_walk

GRID_BPM = 2.0
_LONG_STEPS = 0.1
"""The weight of steps three times the usual size. A rate climbs so fast when exercise begins."""
_CLUSTER_BPM = 6.0
_WIDER_ABOVE = 3
"""A rate well above what the motion suggests is common, as after a run. One well below it is not."""
_LEAST_LIKELIHOOD = 1e-5
"""Against a window's highest. Several windows in a row then stay within float32's range."""


class RateFilter(nn.Module):
    """The probability of each rate from `low_bpm` to `high_bpm`, given the windows so far.

    The rate takes a random step of about `step_bpm` a window, and with probability `regain` it jumps
    anywhere. So no rate is ever ruled out, and a lost track is found again.
    """

    rates_bpm: Tensor
    transition: Tensor
    cluster: Tensor

    def __init__(self, low_bpm: float, high_bpm: float, step_bpm: float, regain: float) -> None:
        super().__init__()
        self.low_bpm, self.states = low_bpm, math.ceil((high_bpm - low_bpm) / GRID_BPM) + 1
        self.high_bpm = low_bpm + GRID_BPM * (self.states - 1)
        rates_bpm = low_bpm + GRID_BPM * torch.arange(self.states, dtype=torch.float32)
        self.register_buffer("rates_bpm", rates_bpm, persistent=False)
        self.register_buffer("transition", self.walk(step_bpm, regain), persistent=False)
        self.register_buffer("cluster", self.blur(_CLUSTER_BPM), persistent=False)

    def blur(self, width_bpm: float | Tensor) -> Tensor:
        """A bell of height 1 around each rate: (states, states)."""
        distance = (self.rates_bpm[:, None] - self.rates_bpm) / width_bpm
        return (-0.5 * distance.square()).clamp_min(-30).exp()

    def walk(self, step_bpm: float | Tensor, regain: float) -> Tensor:
        weights = self.blur(step_bpm)[0] + _LONG_STEPS * self.blur(3 * step_bpm)[0]
        return random_walk(weights, self.states, max(regain, 1e-15))

    def tally(self, rates_bpm: Tensor, weights: Tensor) -> Tensor:
        """Share each weight between the two grid points around its rate: 2 x (..., n) -> (..., states).

        A rate beyond the grid counts for nothing.
        """
        place = ((rates_bpm - self.low_bpm) / GRID_BPM + 1).clamp(0, self.states + 1)
        below = place.long()
        upper = weights * (place - below)
        votes = weights.new_zeros(*weights.shape[:-1], self.states + 3)
        votes = votes.scatter_add(-1, below, weights - upper).scatter_add(-1, below + 1, upper)
        return votes[..., 1:-2]

    def votes(
        self, rates_bpm: Tensor, weights: Tensor, overtone_vote: float | Tensor, width_bpm: float
    ) -> Tensor:
        """A blurred `tally` in which a rate gains from the votes for its double. The highest is 1."""
        own = self.tally(rates_bpm, weights)
        overtones = self.tally(rates_bpm / 2, weights) @ self.blur(GRID_BPM)
        votes = (own + overtone_vote * safe_sqrt(own * overtones)) @ self.blur(width_bpm)
        return votes / votes.amax(-1, keepdim=True).clamp_min(1e-12)

    def log_prior(self, expected_bpm: Tensor, spread_bpm: float | Tensor) -> Tensor:
        """A normal density with a wider upper side, up to a constant: (..., 1) -> (..., states)."""
        score = (self.rates_bpm - expected_bpm) / spread_bpm
        return -0.5 * torch.minimum(score, score / _WIDER_ABOVE).square()

    def interpolate(self, values: Tensor, rates_bpm: Tensor) -> Tensor:
        """The grid's `values` (..., states) at other rates: (..., n)."""
        place = ((rates_bpm - self.low_bpm) / GRID_BPM).clamp(0, self.states - 1)
        below = place.long().clamp_max(self.states - 2)
        return torch.lerp(values.gather(-1, below), values.gather(-1, below + 1), place - below)

    def likelihood(self, log_likelihood: Tensor, valid: Tensor) -> Tensor:
        """(..., states) with its highest at 1, and 1 throughout where a window is not `valid` (...)."""
        relative = (log_likelihood - log_likelihood.amax(-1, keepdim=True)) * valid[..., None]
        return relative.clamp_min(math.log(_LEAST_LIKELIHOOD)).exp()

    def forward(self, likelihood: Tensor, belief: Tensor) -> Tensor:
        """(batch, windows, states) of beliefs. The `belief` before the first may be zeros."""
        return filter_beliefs(likelihood, self.transition, belief + 1e-20)

    def mode(self, beliefs: Tensor) -> Tensor:
        """The mean of the heaviest cluster: (..., states) -> (...).

        The plain mean could lie between two clusters. Weighting by a high power of the density picks
        one, and unlike a maximum it cannot be tipped by rounding.
        """
        density = beliefs @ self.cluster
        density = (density / density.amax(-1, keepdim=True)).clamp_min(1e-3)
        weights = beliefs * density.square().square()
        return (weights * self.rates_bpm).sum(-1) / weights.sum(-1)
