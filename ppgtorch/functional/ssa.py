"""Singular spectrum analysis, of one channel or of several together."""

from torch import Tensor

from ppgtorch.errors import InputError
from ppgtorch.functional import _routes
from ppgtorch.functional.eigen import orthonormal
from ppgtorch.functional.gradients import safe_divide
from ppgtorch.functional.hankel import diagonal_average_outer, hankel, hankel_components
from ppgtorch.functional.precision import full_precision
from ppgtorch.functional.subspaces import check_embedding, joint_hankel_svd

_CHUNK_SAMPLES = 1 << 17
"""Samples of components that the CPU rebuilds at a time, so that they stay in cache."""


@full_precision()
def ssa(signal: Tensor, lags: int = 400, rank: int = 20, *, exact: bool = False) -> Tensor:
    """Singular spectrum analysis: a signal's leading components.

    All min(lags, time - lags + 1) components sum to the signal, whose mean is not removed. The fast
    default assumes that the singular values fall, as a recorded signal's do. It does not separate
    components that lie in a floor of white noise.

    Args:
        signal: (..., time).
        lags: the rows of the trajectory matrix, which is the embedding's length.
        rank: how many components to give.
        exact: take a full SVD. An input that needs a gradient always does.

    Returns:
        The components, strongest first: (..., rank, time).

    Example:
        >>> import torch
        >>> from ppgtorch.functional import ssa
        >>> wave = torch.sin(torch.arange(500) / 5)
        >>> components = ssa(wave + 0.1 * torch.randn(500), lags=100, rank=2)
        >>> torch.allclose(components.sum(0), wave, atol=0.1)
        True
    """
    check_embedding(signal, lags, rank)
    # A trajectory matrix and its transpose have the same components, and the short side is faster.
    short = min(lags, signal.shape[-1] - lags + 1)
    return _components(signal[..., None, :], short, rank, exact)[..., 0, :, :]


@full_precision()
def mssa(signal: Tensor, lags: int = 400, rank: int = 20, *, exact: bool = False) -> Tensor:
    """Multichannel `ssa`.

    The channels' trajectory matrices are stacked, as by Vautard and Ghil, so a component has one
    course in time and a pattern of `lags` samples in each channel. Stronger channels count more.

    Args:
        signal: (..., channels, time).
        lags, rank, exact: as for `ssa`.

    Returns:
        Each channel's part of each component, strongest first: (..., channels, rank, time).

    Example:
        >>> import torch
        >>> from ppgtorch.functional import mssa
        >>> mssa(torch.randn(3, 200).cumsum(-1), lags=50, rank=4).shape
        torch.Size([3, 4, 200])
    """
    check_embedding(signal, lags, 1)
    if signal.ndim < 2:
        raise InputError("mssa takes (..., channels, time). For one channel use ssa.")
    return _components(signal, signal.shape[-1] - lags + 1, rank, exact)


def purify(signal: Tensor, lags: int, rank: int) -> Tensor:
    """The sum of the `rank` leading components of a signal that is nearly one sinusoid.

    (..., time) -> (..., time). Shifts of such a signal nearly span the leading vectors already, so
    one step of subspace iteration from them takes the place of a decomposition.
    """
    peak = signal.abs().amax(-1, keepdim=True)
    matrix = hankel(safe_divide(signal, peak), lags).contiguous()
    vectors = orthonormal(matrix[..., lags // 2 : lags // 2 + rank, :] @ matrix.mT)
    vectors = orthonormal(vectors @ matrix @ matrix.mT)
    return diagonal_average_outer(vectors, vectors @ matrix).sum(-2) * peak


def _components(signal: Tensor, length: int, rank: int, exact: bool) -> Tensor:
    """Each channel's parts along the singular vectors, of `length` samples, that all channels share."""
    check_embedding(signal, length, rank, signal.shape[-2])
    vectors = joint_hankel_svd(signal, length, rank, exact=exact)[0][..., None, :, :]
    if not _routes.is_eager_cpu(signal) or signal.requires_grad:
        return hankel_components(vectors, signal)
    channels, time = signal.shape[-2:]
    items, vectors = signal.reshape(-1, channels, time), vectors.reshape(-1, 1, rank, length)
    components = signal.new_empty(len(items), channels, rank, time)
    chunk_size = max(_CHUNK_SAMPLES // (channels * rank * time), 1)
    for first in range(0, len(items), chunk_size):
        chunk = slice(first, first + chunk_size)
        components[chunk] = hankel_components(vectors[chunk], items[chunk])
    return components.reshape(*signal.shape[:-1], rank, time)
