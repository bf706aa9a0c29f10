"""Batched ridge regression, from operators that export to ONNX."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from ppgtorch.functional import _routes


def lagged(signal: Tensor, max_lag: int) -> list[Tensor]:
    """A signal (..., time) at each lag from -max_lag to max_lag, and zero beyond its ends."""
    samples = signal.shape[-1]
    padded = pad(signal, (max_lag, max_lag))
    return [padded[..., lag : lag + samples] for lag in range(2 * max_lag + 1)]


def solve_positive(matrix: Tensor, right: Tensor) -> Tensor:
    """Solve small positive definite systems: (..., n, n), (..., n, k) -> (..., n, k).

    Gauss-Jordan elimination, which such a matrix allows without pivoting.
    """
    size = matrix.shape[-1]
    identity = torch.eye(size, device=matrix.device, dtype=matrix.dtype)[..., None]
    # With the batch on the last axis, each operation runs over long contiguous rows.
    system = torch.cat([matrix, right], dim=-1).reshape(-1, size, size + right.shape[-1])
    system = system.permute(1, 2, 0).contiguous()
    for step in range(size):
        column, rest = system[:, :1], system[:, 1:]
        row = rest[step : step + 1] / column[step : step + 1]
        system = torch.addcmul(rest, identity[:, step : step + 1] - column, row)
    return system.permute(2, 0, 1).contiguous().reshape(right.shape)


def regress_out(signal: Tensor, regressors: Sequence[Tensor], ridge: float) -> Tensor:
    """What is left of each channel once a linear fit of the regressors is taken away.

    The signal and each group of regressors are (..., channels, time). `ridge` is added to the
    regressors' mean squares, so it suits regressors of about unit power.
    """
    both = torch.cat([*regressors, signal], dim=-2)
    count, samples = both.shape[-2] - signal.shape[-2], signal.shape[-1]
    penalty = torch.eye(count, device=signal.device, dtype=signal.dtype) * (ridge * samples)
    products = (both @ both.mT)[..., :count, :]
    system = products[..., :count] + penalty, products[..., count:]
    if _routes.is_exporting():
        weights = _routes.solve_by_squaring(*system, condition=count * (1 + 1 / ridge))
    else:
        weights = solve_positive(*system)
    return signal - weights.mT @ both[..., :count, :]
