"""The leading eigenpairs of many small float32 matrices at once, for the CPU and CUDA.

The steps are LAPACK's: Householder reflections, bisection and inverse iteration. But LAPACK takes
one matrix at a time, in loops too short for vector instructions. Here the batch is the last axis,
so each step of a recurrence is one long operation on every matrix and every wanted pair.
"""

import math

import torch
from torch import Tensor

from ppgtorch.functional.constants import fixed_noise

_TINY = 1e-13
"""Over the trace, the size down to which an eigenvalue is found to a fixed relative error."""
_BISECTIONS = 22
"""They leave a relative error of 7e-6."""
_INVERSE_ITERATIONS = 2


def householder_eigenpairs(matrices: Tensor, rank: int) -> tuple[Tensor, Tensor]:
    """(batch, size, size) -> vectors (batch, rank, size) and values (batch, rank), largest first.

    The matrices are symmetric and positive semi-definite.
    """
    trace = matrices.diagonal(dim1=1, dim2=2).sum(-1)
    reduced = matrices.new_empty(*matrices.shape[1:], len(matrices))
    reduced.flatten(0, 1).copy_(matrices.flatten(1).T).div_(trace.clamp_min(1e-30))
    beside, reflectors = _reflect(reduced)
    vectors, values = _eigenpairs(reduced.diagonal().T, beside, rank)
    for reflector in reversed(reflectors):
        tail = vectors[:, -len(reflector) :]
        tail.addcmul_((tail * reflector).sum(1, keepdim=True), reflector, value=-1)
    return _batch_first(vectors), (values * trace).T


def tridiagonal_eigenpairs(diagonal: Tensor, beside: Tensor, rank: int) -> tuple[Tensor, Tensor]:
    """The same from a (batch, size) diagonal and the (batch, size - 1) entries beside it."""
    trace = diagonal.sum(-1).abs()
    scale = trace.clamp_min(1e-30)
    vectors, values = _eigenpairs(diagonal.T / scale, beside.T / scale, rank)
    return _batch_first(vectors), (values * trace).T


def _batch_first(vectors: Tensor) -> Tensor:
    return vectors.flatten(0, 1).T.contiguous().unflatten(1, vectors.shape[:2])


def _reflect(matrices: Tensor) -> tuple[Tensor, list[Tensor]]:
    """Make (size, size, batch) tridiagonal by reflections I - v v'.

    The diagonal is left in place. Returns the entries beside it, and each v.
    """
    beside, reflectors = [], []
    scratch = matrices.new_empty(matrices.numel())
    for row in range(1, len(matrices) - 1):
        column, rest = matrices[row - 1, row:], matrices[row:, row:]
        # A column of zeros would have no direction, and its squares must not underflow.
        first = column[0].add_(torch.full_like(column[0], _TINY).copysign_(column[0]))
        norm = column.square().sum(0).sqrt_().copysign_(first)
        first += norm
        reflector = column * (first * norm).rsqrt_()
        products = torch.mul(rest, reflector[:, None], out=scratch[: rest.numel()].view_as(rest))
        image = products.sum(0)
        image.addcmul_((image * reflector).sum(0), reflector, value=-0.5)
        rest.addcmul_(reflector[:, None], image, value=-1)
        rest.addcmul_(image[:, None], reflector, value=-1)
        beside.append(-norm)
        reflectors.append(reflector)
    return torch.stack([*beside, matrices[-2, -1]]), reflectors


def _eigenpairs(diagonal: Tensor, beside: Tensor, rank: int) -> tuple[Tensor, Tensor]:
    """(size, batch), (size - 1, batch) of unit trace -> (rank, size, batch), (rank, batch)."""
    diagonal, beside = diagonal.contiguous()[:, None], beside.contiguous()[:, None]
    # With no zero beside the diagonal, a pivot of zero gives an infinity and never a NaN.
    beside = beside.abs().clamp_min_(_TINY).copysign_(beside)
    values = _bisect(diagonal, beside, rank)
    return _inverse_iteration(diagonal, beside, values), values


def _factor(shifted: list[Tensor], squares: list[Tensor]) -> None:
    """Turn the diagonal of T - xI, in place, into the pivots D of its factors L D L'."""
    for pivot, before, square in zip(shifted[1:], shifted, squares, strict=False):
        pivot.addcdiv_(square, before, value=-1)


def _bisect(diagonal: Tensor, beside: Tensor, rank: int) -> Tensor:
    """T - xI has a positive pivot for each eigenvalue above x.

    The search is over asinh(x), so weak values are as exact as strong ones, and those that rounding
    has made negative stay apart.
    """
    size, _, batch = diagonal.shape
    pivots = diagonal.new_empty(size, rank, batch)
    rows, squares = list(pivots), list(beside.square())
    # The signs of the pivots sum to more than this if x lies below the eigenvalue of that rank.
    threshold = 2 * torch.arange(rank, device=diagonal.device).to(diagonal)[:, None] + 1.5 - size
    place, step = diagonal.new_zeros(rank, batch, dtype=torch.float64), math.asinh(1.001 / _TINY)
    values = diagonal.new_zeros(rank, batch)
    for _ in range(_BISECTIONS):
        torch.sub(diagonal, values, out=pivots)
        _factor(rows, squares)
        step /= 2
        place.add_(pivots.sign_().sum(0).sub_(threshold).sign_(), alpha=step)
        growth = place.exp()
        values = (growth - growth.reciprocal()).mul_(_TINY / 2).float()
    return values


def _inverse_iteration(diagonal: Tensor, beside: Tensor, values: Tensor) -> Tensor:
    """Orthonormal vectors for the values. Float64 takes the place of pivoting."""
    beside = beside.double()
    # The shift is no float32 number, so it never equals an entry and makes a pivot zero.
    pivots = diagonal.double() - values.double() * (1 + 1e-9)
    _factor(list(pivots), list(beside.square()))
    lower = list(beside / pivots[:-1])
    starts = fixed_noise(len(values), len(diagonal), values.device, values.dtype)
    solved = torch.empty_like(pivots).copy_(starts.T[..., None])
    rows = list(solved)
    for _ in range(_INVERSE_ITERATIONS):
        for row, before, factor in zip(rows[1:], rows, lower, strict=False):
            row.addcmul_(factor, before, value=-1)
        solved /= pivots
        for row, after, factor in zip(rows[-2::-1], rows[::-1], lower[::-1], strict=False):
            row.addcmul_(factor, after, value=-1)
    solved *= solved.square().sum(0).rsqrt_()
    vectors = solved.transpose(0, 1).to(values.dtype, memory_format=torch.contiguous_format)
    # Values that are nearly equal give vectors in the right plane, but not at right angles.
    for done, vector in enumerate(vectors, 1):
        vector *= vector.square().sum(0).clamp_min_(1e-30).rsqrt_()
        later = vectors[done:]
        later.addcmul_((later * vector).sum(1, keepdim=True), vector, value=-1)
    return vectors
