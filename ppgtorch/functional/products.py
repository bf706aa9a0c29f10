"""The product of many rows and one matrix."""

import torch
from torch import Tensor

from ppgtorch.functional import _routes

_MIN_MULTIPLICATIONS = 15_000_000
"""With fewer, preparing a convolution costs more than it saves."""


def project(rows: Tensor, matrix: Tensor) -> Tensor:
    """`rows @ matrix` by the fastest route: (..., n), (n, k) -> (..., k)."""
    if (
        _routes.is_eager_cpu(rows)
        and not torch.is_grad_enabled()
        and rows.dtype == torch.float32
        and rows.numel() * matrix.shape[1] >= _MIN_MULTIPLICATIONS
    ):
        return _routes.product_by_convolution(rows, matrix)
    return rows @ matrix
