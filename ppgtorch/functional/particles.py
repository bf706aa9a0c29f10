"""A particle filter's random numbers and resampling, the same on every device and in ONNX."""

import torch
from torch import Tensor

MODULUS = 16_777_213
"""A prime under 2^24, so that float32 holds every number of the generator exactly."""
_MULTIPLIER = 6_423_135


def seeds(count: int, seed: int, like: Tensor) -> Tensor:
    """The first numbers of `count` generators, for each item of `like`'s batch: (batch, count)."""
    index = torch.arange(1, count + 1, device=like.device) + seed % MODULUS * count
    index = index * 48_271 % MODULUS
    mixed = index * index % MODULUS * index % (MODULUS - 1) + 1
    return mixed.to(like.dtype).expand(like.shape[0], count)


def advance(numbers: Tensor) -> Tensor:
    """The next number of each generator. Divided by `MODULUS` it is uniform on (0, 1)."""
    return (numbers.long() * _MULTIPLIER % MODULUS).to(numbers.dtype)


def systematic_draws(weights: Tensor, offset: Tensor, count: int) -> Tensor:
    """The particles that systematic resampling draws: (batch, n), a uniform (batch, 1) -> (batch, count)."""
    cumulative = weights.cumsum(-1)
    # The particle that each draw lands on is the number of cumulative weights below it.
    first_draw = (cumulative / cumulative[:, -1:] * count - offset).ceil().clamp(0, count).long()
    counts = first_draw.new_zeros(first_draw.shape[0], count + 1)
    counts = counts.scatter_add(1, first_draw, torch.ones_like(first_draw))
    return counts[:, :count].cumsum(-1).clamp_max(weights.shape[1] - 1)
