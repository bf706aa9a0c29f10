"""Going from values for every second window back to values for every window.

Windows lie along axis 1. The even ones, counted from zero, are those that were computed.
"""

import torch
from torch import Tensor


def held(values: Tensor, count: int) -> Tensor:
    """Each even window's values, for that window and the next, up to `count` windows."""
    return values if values.shape[1] == count else alternated(values, values, count)


def between(values: Tensor, valid: Tensor) -> Tensor:
    """For the odd window after each even one, the mean of its neighbours that are valid.

    `valid` is (batch, even windows), with ones and zeros. Without a valid neighbour, the earlier
    one is taken.
    """
    count = values.shape[1]
    following = torch.arange(1, count + 1, device=values.device).clamp_max(count - 1)
    later = valid.index_select(1, following)
    weight = 1 - later / (valid + later).clamp_min(1)
    weight = weight.reshape(weight.shape + (1,) * (values.ndim - 2)).to(values.dtype)
    return values.index_select(1, following).lerp_(values, weight)


def alternated(even: Tensor, odd: Tensor, count: int) -> Tensor:
    """The values of even windows and of the odd window after each, in order, up to `count`."""
    return torch.stack([even, odd], dim=2).flatten(1, 2)[:, :count]
