"""The product of many rows and one matrix."""

import torch
from torch import Tensor

_MANY_SUMS = 15_000_000
"""With fewer, preparing a convolution costs more than it saves."""


def project(rows: Tensor, matrix: Tensor) -> Tensor:
    """`rows @ matrix`: (..., n), (n, k) -> (..., k).

    On the CPU, torch gives products to MKL, which leaves the widest instructions of AMD processors
    unused, and convolutions to oneDNN, which does not. So a large product goes as a convolution.
    """
    eager = rows.is_cpu and not (torch.compiler.is_exporting() or torch.is_grad_enabled())
    if not eager or rows.dtype != torch.float32 or rows.numel() * matrix.shape[1] < _MANY_SUMS:
        return rows @ matrix
    image = rows.reshape(1, 1, -1, len(matrix)).permute(0, 3, 1, 2)
    # Dilating one tap changes nothing, but without it one thread falls back to MKL.
    product = torch.conv2d(image, matrix.mT[..., None, None], dilation=2)
    return product.permute(0, 2, 3, 1).reshape(*rows.shape[:-1], -1)
