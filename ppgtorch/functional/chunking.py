"""Keeping the CPU's work in cache."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from ppgtorch.functional import _routes


def in_chunks(step: Callable[[slice], Tensor], like: Tensor, axis: int, size: int) -> Tensor:
    """`step` on slices of `size` along an axis of `like`, joined along that axis of the results.

    Large temporaries come fresh from the system each time, and touching them costs more than the
    arithmetic. A GPU, a traced graph and a training step get the whole at once.
    """
    count = like.shape[axis]
    if not _routes.is_eager_cpu(like) or torch.is_grad_enabled() or count <= size:
        return step(slice(None))
    size = math.ceil(count / math.ceil(count / size))
    return torch.cat([step(slice(first, first + size)) for first in range(0, count, size)], axis)
