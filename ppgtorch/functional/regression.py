"""Batched ridge regression, from operators that export to ONNX."""

import torch
from torch import Tensor
from torch.nn.functional import pad


def lagged(signal: Tensor, reach: int) -> Tensor:
    """Each channel at lags -reach to reach, zero beyond its ends.

    (..., channels, time) -> (..., channels * (2 reach + 1), time)
    """
    samples = signal.shape[-1]
    padded = pad(signal, (reach, reach))
    return torch.cat([padded[..., lag : lag + samples] for lag in range(2 * reach + 1)], dim=-2)


def solve_positive(matrix: Tensor, right: Tensor) -> Tensor:
    """Solve small positive definite systems: (..., n, n), (..., n, k) -> (..., n, k).

    Gauss-Jordan elimination, which such a matrix allows without pivoting.
    """
    size = matrix.shape[-1]
    identity = torch.eye(size, device=matrix.device, dtype=matrix.dtype)
    system = torch.cat([matrix, right], dim=-1)
    for step in range(size):
        column, rest = system[..., :1], system[..., 1:]
        row = rest[..., step : step + 1, :] / column[..., step : step + 1, :]
        system = torch.addcmul(rest, identity[:, step : step + 1] - column, row)
    return system


def regress_out(signal: Tensor, regressors: Tensor, ridge: float) -> Tensor:
    """What is left of each channel once a linear fit of the regressors is taken away.

    (..., channels, time), (..., regressors, time) -> (..., channels, time). `ridge` is added to the
    regressors' mean squares, so it suits regressors of about unit power.
    """
    count, samples = regressors.shape[-2:]
    penalty = torch.eye(count, device=signal.device, dtype=signal.dtype) * (ridge * samples)
    weights = solve_positive(regressors @ regressors.mT + penalty, regressors @ signal.mT)
    return signal - weights.mT @ regressors
