"""Saving the CPU work: keeping it in cache, and skipping what is not needed."""

import math
from collections.abc import Callable
from typing import TypeVar

import torch
from torch import Tensor

from ppgtorch.functional import _routes
from ppgtorch.functional.constants import is_traced

T = TypeVar("T", Tensor, tuple[Tensor, ...])


def in_chunks(step: Callable[[slice], T], like: Tensor, axis: int, size: int) -> T:
    """`step` on slices along an axis of `like`, joined along that axis of each result.

    A slice has about `size` entries, counted over the batch axes before it too. Large temporaries
    come fresh from the system each time, and touching them costs more than the arithmetic. A GPU, a
    traced graph and a training step get the whole at once.
    """
    if not _routes.is_eager_cpu(like) or torch.is_grad_enabled():
        return step(slice(None))
    count = like.shape[axis]
    slices = min(math.ceil(like.shape[: axis + 1].numel() / size), count)
    if slices <= 1:
        return step(slice(None))
    length = math.ceil(count / slices)
    parts = [step(slice(first, first + length)) for first in range(0, count, length)]
    if isinstance(parts[0], Tensor):
        return torch.cat(parts, axis)
    return tuple(torch.cat(each, axis) for each in zip(*parts, strict=True))


def where_needed(
    step: Callable[..., tuple[Tensor, ...]], needed: Tensor, *inputs: Tensor
) -> list[Tensor]:
    """`step` on tensors whose first axes are those of `needed`. The CPU leaves zeros elsewhere."""
    needs_all = is_traced() or any(each.requires_grad for each in inputs)
    if needs_all or not _routes.is_eager_cpu(needed) or needed.all():
        return list(step(*inputs))
    needed = needed.clone()
    needed[(0,) * needed.ndim] = True  # The kernels take no empty batch.
    results = step(*(each[needed][None] for each in inputs))
    return [x.new_zeros(*needed.shape, *x.shape[2:]).index_put_((needed,), x[0]) for x in results]
