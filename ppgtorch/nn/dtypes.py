"""The precision in which the fitted classifiers compute."""

import torch
from torch import Tensor

from ppgtorch.functional import _routes


def promoted(*tensors: Tensor) -> list[Tensor]:
    """Features and buffers in the wider dtype of the first two, so that neither loses precision."""
    dtype = torch.promote_types(tensors[0].dtype, tensors[1].dtype)
    return [tensor.to(dtype) for tensor in tensors]


def for_fitting(tensor: Tensor) -> Tensor:
    """The tensor in float64, which sums over many examples need. From MPS it moves to the CPU."""
    return (tensor if _routes.has_float64(tensor.device) else tensor.cpu()).double()
