"""Hankel embedding, its inverse, and the truncated SVD of the trajectory matrix."""

import torch
from torch import Tensor


def hankel(signal: Tensor, lags: int) -> Tensor:
    """Trajectory matrix of a signal, as a view: (..., time) -> (..., lags, time - lags + 1)."""
    return signal.unfold(-1, lags, 1).mT


def diagonal_average(matrix: Tensor) -> Tensor:
    """Mean of each anti-diagonal: (..., lags, columns) -> (..., lags + columns - 1)."""
    lags, columns = matrix.shape[-2:]
    time = lags + columns - 1
    # Read with rows one shorter, each padded row moves one step further right than the last.
    sheared = torch.nn.functional.pad(matrix, (0, lags)).flatten(-2)[..., : lags * time]
    return sheared.unflatten(-1, (lags, time)).sum(-2) / _counts(lags, columns, matrix)


def diagonal_average_outer(left: Tensor, right: Tensor) -> Tensor:
    """`diagonal_average` of an outer product: (..., lags), (..., columns) -> (..., time)."""
    lags, columns = left.shape[-1], right.shape[-1]
    time = lags + columns - 1
    product = torch.fft.rfft(left, time) * torch.fft.rfft(right, time)
    return torch.fft.irfft(product, time) / _counts(lags, columns, left)


def joint_hankel_svd(signals: Tensor, lags: int, rank: int) -> tuple[Tensor, Tensor]:
    """Left vectors (..., rank, lags) and singular values (..., rank) of channels side by side."""
    peak = signals.abs().amax((-2, -1), keepdim=True).clamp_min(torch.finfo(signals.dtype).tiny)
    matrix = hankel((signals / peak).double(), lags)
    values, vectors = torch.linalg.eigh((matrix @ matrix.mT).sum(-3))
    values = values.flip(-1)[..., :rank].clamp_min(0).sqrt().to(signals.dtype) * peak[..., 0]
    return vectors.flip(-1)[..., :rank].mT.to(signals.dtype), values


def hankel_svd(signal: Tensor, lags: int, rank: int) -> tuple[Tensor, Tensor, Tensor]:
    """(..., time) -> left (..., rank, lags), values (..., rank), right (..., rank, columns)."""
    left, values = joint_hankel_svd(signal[..., None, :], lags, rank)
    right = left @ hankel(signal, lags)
    return left, values, right / values[..., None].clamp_min(torch.finfo(signal.dtype).tiny)


def _counts(lags: int, columns: int, like: Tensor) -> Tensor:
    step = torch.arange(1, lags + columns, device=like.device, dtype=like.dtype)
    return torch.minimum(step, step.flip(0)).clamp_max(min(lags, columns))
