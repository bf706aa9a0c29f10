"""Operations whose usual gradient is infinite or NaN on a flat signal or a gap. Here it is zero there."""

from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import threshold


def safe_sqrt(power: Tensor) -> Tensor:
    """The square root, with a gradient of zero at zero."""
    if not power.requires_grad:
        return power.sqrt()
    return torch.where(power == 0, 0.0, power).sqrt()


def safe_divide(numerator: Tensor, denominator: Tensor) -> Tensor:
    """A quotient that is zero, as is its gradient, where the denominator is not positive."""
    tiny = torch.finfo(denominator.dtype).tiny
    return numerator / threshold(denominator, tiny, torch.inf)


def safe_atan2(sine: Tensor, cosine: Tensor) -> Tensor:
    """The angle of a point, with no gradient where its squared radius underflows."""
    tiny = torch.finfo(cosine.dtype).tiny
    if sine.requires_grad or cosine.requires_grad:
        at_origin = sine.square() + cosine.square() < tiny
        sine, cosine = (torch.where(at_origin, part.detach(), part) for part in (sine, cosine))
    # An exported atan2(0, 0) is NaN.
    return torch.atan2(sine, torch.where(cosine == 0, tiny, cosine))


def detach_nans(values: Tensor) -> Tensor:
    """The same values. A later function's gradient, which is NaN at a NaN, stops here."""
    return torch.where(values == values, values, torch.nan) if values.requires_grad else values


def with_eigen_gradient(matrix: Tensor, vectors: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
    """Make all the eigenvectors (as rows) and values of a symmetric matrix differentiable in it.

    They may come from any solver. Vectors whose values are equal to within rounding can turn freely
    among themselves, so that turn is given no gradient, where torch's own rule divides by zero.
    """
    return _Eigenpairs.apply(matrix, vectors.detach(), values.detach())


class _Eigenpairs(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(matrix: Tensor, vectors: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
        return vectors.clone(), values.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: tuple[Tensor, Tensor]) -> None:
        ctx.save_for_backward(*output)

    @staticmethod
    def backward(ctx: Any, vectors_grad: Tensor, values_grad: Tensor) -> tuple[Tensor, None, None]:
        vectors, values = ctx.saved_tensors
        limits = torch.finfo(values.dtype)
        # The values are squares, and each root is known to a few roundings of the largest root.
        roots = values.detach().abs().sqrt()
        error = 4 * limits.eps * roots.amax(-1, keepdim=True) * roots + limits.tiny**0.5
        gaps = values[..., None] - values[..., None, :]
        distinct = gaps.abs() > error[..., None] + error[..., None, :]
        turns = vectors_grad @ vectors.mT / torch.where(distinct, gaps, torch.inf)
        inner = (turns + turns.mT) / 2 + values_grad.diag_embed()
        return vectors.mT @ inner @ vectors, None, None
