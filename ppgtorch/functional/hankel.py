"""Hankel embedding, its inverse, and products with the trajectory matrix.

A product with a trajectory matrix is a correlation, and the diagonal average of an outer product
is a convolution, so for many lags both are done by FFT and the matrix never exists.
"""

import torch
from torch import Tensor
from torch.fft import irfft, rfft
from torch.nn.functional import pad

from ppgtorch.functional import _routes
from ppgtorch.functional.chunking import in_chunks
from ppgtorch.functional.constants import cached_constant
from ppgtorch.functional.filters import fft_size

_DIRECT_SAMPLES = 128
"""Up to this length a matrix product is faster than the FFT."""
_GRAM_ENTRIES = 1 << 18
"""About this many entries of trajectory matrices exist at a time on the CPU."""


def hankel(signal: Tensor, lags: int) -> Tensor:
    """The trajectory matrix of a signal, whose entry (i, j) is sample i + j.

    Args:
        signal: (..., time).
        lags: the number of rows.

    Returns:
        A view, (..., lags, time - lags + 1).

    Example:
        >>> import torch
        >>> from ppgtorch.functional import hankel
        >>> hankel(torch.arange(4), lags=2).tolist()
        [[0, 1, 2], [1, 2, 3]]
    """
    return signal.unfold(-1, lags, 1).mT


def diagonal_average(matrix: Tensor) -> Tensor:
    """The mean of each anti-diagonal, which turns a trajectory matrix back into a signal.

    Args:
        matrix: (..., lags, columns).

    Returns:
        (..., lags + columns - 1).

    Example:
        >>> import torch
        >>> from ppgtorch.functional import diagonal_average
        >>> diagonal_average(torch.tensor([[1.0, 2.0], [4.0, 5.0]]))
        tensor([1., 3., 5.])
    """
    lags, columns = matrix.shape[-2:]
    time = lags + columns - 1
    # Read in rows that are one shorter, each padded row lies one step right of the one before.
    sheared = pad(matrix, (0, lags)).flatten(-2)[..., : lags * time].unflatten(-1, (lags, time))
    return sheared.sum(-2) / _counts(lags, columns, matrix.device, matrix.dtype)


def diagonal_average_outer(left: Tensor, right: Tensor) -> Tensor:
    """`diagonal_average` of an outer product: (..., lags), (..., columns) -> (..., time)."""
    if _routes.is_exporting():
        return diagonal_average(left[..., None] * right[..., None, :])
    lags, columns = left.shape[-1], right.shape[-1]
    time = lags + columns - 1
    size = fft_size(time)
    total = irfft(rfft(left, size) * rfft(right, size), size)[..., :time]
    return total / _counts(lags, columns, left.device, left.dtype)


def hankel_product(vectors: Tensor, signal: Tensor) -> Tensor:
    """`vectors @ hankel(signal, lags)`: (..., count, lags), (..., time) -> (..., count, columns)."""
    lags, time = vectors.shape[-1], signal.shape[-1]
    if time <= _DIRECT_SAMPLES or _routes.is_exporting():
        return vectors @ hankel(signal, lags)
    size = fft_size(time)
    product = rfft(vectors.flip(-1), size) * rfft(signal, size)[..., None, :]
    return irfft(product, size)[..., lags - 1 : time]


def hankel_gram(signals: Tensor, lags: int) -> Tensor:
    """H H', summed over the channels' trajectory matrices: (..., channels, time) -> (..., lags, lags)."""

    def gram(items: Tensor) -> Tensor:
        matrix = items.unfold(-1, lags, 1).flatten(-3, -2).contiguous()
        return matrix.mT @ matrix

    items = signals.reshape(-1, *signals.shape[-2:])
    size = max(_GRAM_ENTRIES // (lags * signals.shape[-2] * signals.shape[-1]), 1)
    grams = in_chunks(lambda rows: gram(items[rows]), items, 0, size)
    return grams.reshape(*signals.shape[:-2], lags, lags)


def hankel_components(vectors: Tensor, signal: Tensor) -> Tensor:
    """The trajectory matrix's part along each unit vector, averaged back into a signal.

    (..., count, lags), (..., time) -> (..., count, time). It is `diagonal_average_outer` of the
    vectors and their `hankel_product`, with one transform fewer.
    """
    if _routes.is_exporting():
        return diagonal_average_outer(vectors, hankel_product(vectors, signal))
    lags, time = vectors.shape[-1], signal.shape[-1]
    size, columns = fft_size(time), time - lags + 1
    spectra = rfft(vectors, size)
    right = irfft(spectra.conj_physical() * rfft(signal, size)[..., None, :], size)
    right[..., columns:] = 0
    total = irfft(rfft(right).mul_(spectra), size)[..., :time]
    return total.div_(_counts(lags, columns, signal.device, signal.dtype))


@cached_constant
def _counts(lags: int, columns: int, device: torch.device, dtype: torch.dtype) -> Tensor:
    """The number of entries on each anti-diagonal."""
    step = torch.arange(1, lags + columns, device=device, dtype=dtype)
    return torch.minimum(step, lags + columns - step).clamp_max(min(lags, columns))
