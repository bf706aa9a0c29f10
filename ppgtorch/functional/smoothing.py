"""Savitzky-Golay smoothing."""

import torch
from torch import Tensor

from ppgtorch.functional.constants import cached_constant


def savitzky_golay(windows: Tensor, length: int, order: int = 2) -> Tensor:
    """Each sample from a polynomial through the odd `length` around it: (..., time) -> (..., time).

    Near an end the polynomial is that of the first or last `length` samples. It is one matrix
    product, so it suits windows and not whole recordings.
    """
    return windows @ _smoothing_matrix(
        windows.shape[-1], length, order, windows.device, windows.dtype
    )


@cached_constant
def _smoothing_matrix(
    samples: int, length: int, order: int, device: torch.device, dtype: torch.dtype
) -> Tensor:
    lag = torch.linspace(-1, 1, length, device=device, dtype=dtype)
    basis: list[Tensor] = []
    for degree in range(min(order + 1, length)):
        power = lag**degree
        for earlier in basis:
            power = power - (power * earlier).sum() * earlier
        basis.append(power * power.square().sum().rsqrt())
    fit = torch.stack(basis).mT @ torch.stack(basis)
    time = torch.arange(samples, device=device)
    first = (time - length // 2).clamp(0, samples - length)
    source = time[:, None] - first
    return fit[source.clamp(0, length - 1), time - first] * ((source >= 0) & (source < length))
