"""Keeping the CPU's work in cache."""

from collections.abc import Callable

import torch
from torch import Tensor


def in_chunks(step: Callable[[slice], Tensor], like: Tensor, axis: int, size: int) -> Tensor:
    """`step` on slices of `size` along an axis of `like`, joined along that axis of the results.

    Large temporaries come fresh from the system each time, and touching them costs more than the
    sums. A GPU, a traced graph and a training step get the whole at once.
    """
    count = like.shape[axis]
    whole = not like.is_cpu or torch.compiler.is_exporting() or torch.is_grad_enabled()
    if whole or count <= size:
        return step(slice(None))
    size = -(-count // -(-count // size))
    return torch.cat([step(slice(first, first + size)) for first in range(0, count, size)], axis)
