"""Leading eigenpairs and orthonormal bases, in a fixed number of steps."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from ppgtorch.functional import _routes
from ppgtorch.functional.constants import cached_constant, is_traced
from ppgtorch.functional.gradients import with_eigen_gradient
from ppgtorch.functional.tridiagonal import householder_eigenpairs, tridiagonal_eigenpairs

_DEPENDENT = 1e-6
"""A row is dependent if the rows before it explain all but this fraction of its power."""
_TOGETHER_ROWS = 3000
"""With fewer rows in a whole batch, the calls of `tridiagonal` cost more than LAPACK's work."""
_TOGETHER_ENTRIES = 2 << 20
"""The most entries that `tridiagonal` is given at a time, so that they stay in cache."""
_CUDA_TOGETHER_MATRICES = 25_000
"""With fewer, the launches of `tridiagonal` cost more than cuSOLVER's work on a whole batch."""


def leading_eigenpairs(matrix: Tensor, rank: int) -> tuple[Tensor, Tensor]:
    """(..., size, size) -> vectors (..., rank, size) and values (..., rank), largest first.

    The matrices are symmetric and positive semi-definite. On the CPU, some hundreds of float32
    matrices in one call take less than half the time each that a few do.
    """
    size, constant = matrix.shape[-1], matrix.detach()
    if _is_faster_together(matrix[..., 0]):
        count = math.ceil(matrix.numel() / _TOGETHER_ENTRIES) if matrix.is_cpu else 1
        chunks = constant.flatten(0, -3).chunk(count)
        parts = (householder_eigenpairs(chunk, rank) for chunk in chunks)
        vectors, values = map(torch.cat, zip(*parts, strict=True))
        return vectors.unflatten(0, matrix.shape[:-2]), values.unflatten(0, matrix.shape[:-2])
    if by_eigh := _routes.has_batched_eigh(matrix, size):
        values, vectors = _routes.eigh(constant.double())
        vectors = vectors.mT
    else:
        vectors, values = jacobi(constant)
    if matrix.requires_grad:
        vectors, values = with_eigen_gradient(matrix, vectors.to(matrix), values.to(matrix))
    if by_eigh:
        vectors, values = vectors[..., -rank:, :].flip(-2), values[..., -rank:].flip(-1)
        return vectors.to(matrix.dtype), values.to(matrix.dtype)
    values, order = values.topk(rank)
    return vectors.gather(-2, order[..., None].expand(*order.shape, size)), values


def _is_faster_together(diagonals: Tensor) -> bool:
    """Whether `tridiagonal` is fastest for the matrices that have these (..., size) diagonals."""
    size, rows = diagonals.shape[-1], diagonals.numel()
    plain = not (is_traced() or _routes.is_exporting() or diagonals.requires_grad)
    if not (plain and diagonals.dtype == torch.float32 and 2 <= size <= 128):
        return False
    if diagonals.is_cuda and diagonals.ndim > 1:
        fewest = _CUDA_TOGETHER_MATRICES if _routes.has_batched_eigh(diagonals, size) else 1
        return rows >= fewest * size
    return diagonals.is_cpu and rows >= _TOGETHER_ROWS


def jacobi(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """All eigenvectors, as rows, and their values, unsorted: (..., size, size) -> same, (..., size).

    Each round rotates row i against row i + size / 2, for every i at once. The rows then move on
    as the players of a round-robin tournament do, so that every pair meets once in a sweep.
    """
    size = matrix.shape[-1]
    if size % 2:
        # The extra row is coupled to nothing, so it is never rotated, and it ends where it began.
        vectors, values = jacobi(torch.nn.functional.pad(matrix, (0, 1, 0, 1)))
        return vectors[..., :-1, :-1], values[..., :-1]
    half = size // 2
    pair = _round_robin(size, matrix.device)
    one, other = pair % half, pair % half + half
    in_first = pair < half
    partner = torch.where(in_first, other, one)
    sign = 1 - 2 * in_first.to(matrix.dtype)
    entries = torch.cat([one * (size + 1), other * (size + 1), one * size + other])
    tiny = torch.finfo(matrix.dtype).tiny

    def rotate_pairs(matrix: Tensor, vectors: Tensor) -> tuple[Tensor, Tensor]:
        first, second, coupling = matrix.flatten(-2).index_select(-1, entries).split(size, -1)
        gap = second - first
        angle = 0.5 * torch.atan(2 * coupling / torch.where(gap == 0, tiny, gap))[..., None]
        cosine, sine = angle.cos(), angle.sin() * sign[:, None]

        def rotate(rows: Tensor) -> Tensor:
            return cosine * rows.index_select(-2, pair) + sine * rows.index_select(-2, partner)

        return rotate(rotate(matrix).mT.contiguous()), rotate(vectors)

    sweeps = math.ceil(math.log2(size)) + (2 if matrix.dtype == torch.float32 else 6)
    vectors = torch.eye(size, device=matrix.device, dtype=matrix.dtype) + torch.zeros_like(matrix)
    matrix, vectors = _routes.iterate(rotate_pairs, sweeps * (size - 1), matrix, vectors)
    return vectors, matrix.diagonal(dim1=-2, dim2=-1)


@cached_constant
def _round_robin(size: int, device: torch.device) -> Tensor:
    """The row that moves into each place after a round."""
    half = size // 2
    order = [0, half, *range(1, half - 1), *range(half + 1, size), half - 1] if half > 1 else [0, 1]
    return torch.tensor(order).to(device)


def lanczos(product: Callable[[Tensor], Tensor], noise: Tensor, rank: int) -> tuple[Tensor, Tensor]:
    """`leading_eigenpairs` of matrices known by their `product` with (batch, 1, size) vectors.

    `noise` is (batch, steps, size), with rows of about unit length. The matrices' largest values
    should be zero or far above 1e-15.
    """
    batch, steps, size = noise.shape
    basis = noise.new_empty(batch, steps, size)
    diagonal, beside = [], []
    may_look = _routes.is_eager_cpu(noise) and not is_traced()
    rounding = 256 * torch.finfo(noise.dtype).eps
    vector = product(noise[:, -1:]) + 1e-15 * noise[:, -1:]
    norm = torch.linalg.vector_norm(vector, dim=-1, keepdim=True)
    for step in range(steps):
        known = basis[:, : step + 1]
        unit = torch.div(vector, norm, out=known[:, -1:])
        image = product(unit)
        diagonal.append((image * unit).sum(-1, keepdim=True))
        if step == steps - 1:
            break
        vector = torch.addcmul(image, diagonal[-1], unit, value=-1)
        if step:
            vector.addcmul_(norm, known[:, -2:-1], value=-1)
        # Rounding brings back the strongest directions, which would soon swamp the weak ones.
        removed = torch.linalg.vector_norm(_remove(known, vector), dim=-1, keepdim=True)
        norm = torch.linalg.vector_norm(vector, dim=-1, keepdim=True)
        # Where that took most of the vector, the rest needs a second pass. Once a matrix of low
        # rank is exhausted, noise just above rounding gives a new direction.
        if not may_look or (norm <= removed.clamp_min(1e-15)).any():
            vector.addcmul_(removed.mul_(rounding).add_(1e-15), noise[:, step : step + 1])
            _remove(known, vector)
            norm = torch.linalg.vector_norm(vector, dim=-1, keepdim=True)
        beside.append(norm)
    weights, values = _of_tridiagonal(
        torch.cat(diagonal, -1)[:, 0], torch.cat(beside, -1)[:, 0], rank
    )
    return weights @ basis, values


def _remove(basis: Tensor, vector: Tensor) -> Tensor:
    """Take a vector's parts along an orthonormal basis off it, in place, and return their sizes."""
    overlap = torch.bmm(vector, basis.mT)
    vector.baddbmm_(overlap, basis, alpha=-1)
    return overlap


def _of_tridiagonal(diagonal: Tensor, beside: Tensor, rank: int) -> tuple[Tensor, Tensor]:
    if _is_faster_together(diagonal):
        return tridiagonal_eigenpairs(diagonal, beside, rank)
    upper = beside.diag_embed(1)
    return leading_eigenpairs(diagonal.diag_embed() + upper + upper.mT, rank)


def orthonormal(rows: Tensor) -> Tensor:
    """Gram-Schmidt on (..., rows, length). A dependent row becomes zeros."""
    floors = (_DEPENDENT * rows.square().sum(-1, keepdim=True)).clamp_min(1e-30)
    done: list[Tensor] = []
    for row, floor in zip(rows.unbind(-2), floors.unbind(-2), strict=True):
        for earlier in done:
            row = torch.addcmul(row, (row * earlier).sum(-1, keepdim=True), earlier, value=-1)
        power = row.square().sum(-1, keepdim=True)
        done.append(row * ((power > floor) * torch.maximum(power, floor).rsqrt()))
    return torch.stack(done, dim=-2)
