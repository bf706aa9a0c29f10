"""The product of many rows and one matrix."""

import torch
from torch import Tensor, nn

from ppgtorch.functional import _routes

_MIN_MULTIPLICATIONS = 4_000_000
"""With fewer, a call to oneDNN costs more than it saves."""
_VECTOR = 16
"""Fewer columns than fill a vector register take as long as this many."""


def project(rows: Tensor, matrix: Tensor) -> Tensor:
    """`rows @ matrix` by the fastest route: (..., n), (n, k) -> (..., k)."""
    if _suits_onednn(rows, matrix.shape[1]):
        return _routes.product_by_onednn(rows, matrix, None)
    return rows @ matrix


def apply_linear(layer: nn.Linear, rows: Tensor) -> Tensor:
    """`layer(rows)` by the fastest route."""
    if _suits_onednn(rows, layer.out_features):
        return _routes.product_by_onednn(rows, layer.weight.mT, layer.bias)
    return layer(rows)


def _suits_onednn(rows: Tensor, columns: int) -> bool:
    return (
        _routes.prefers_onednn(rows)
        and not torch.is_grad_enabled()
        and rows.numel() * max(columns, _VECTOR) >= _MIN_MULTIPLICATIONS
    )
