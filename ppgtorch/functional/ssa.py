"""Singular spectrum analysis, of one channel or of several together."""

import torch
from torch import Tensor

from ppgtorch.errors import InputError
from ppgtorch.functional.hankel import (
    check_embedding,
    diagonal_average_outer,
    hankel_product,
    joint_hankel_svd,
)

CHUNK_SAMPLES = 1 << 17
"""Of components on the CPU, so that their transforms stay in cache."""


def ssa(x: Tensor, lags: int = 400, rank: int = 20, *, exact: bool = False) -> Tensor:
    """The leading components of a signal, strongest first: (..., time) -> (..., rank, time).

    All min(lags, time - lags + 1) components sum to the signal, whose mean is not removed. The
    default path is for a spectrum that falls, as a recorded signal's does; components that lie in
    a floor of white noise come out as mixtures of that floor. `exact` takes a full SVD, and so does
    an input that needs a gradient.
    """
    check_embedding(x, lags, rank)
    # A trajectory matrix and its transpose have the same components, and the short side is faster.
    lags = min(lags, x.shape[-1] - lags + 1)
    left, _ = joint_hankel_svd(x[..., None, :], lags, rank, exact=exact)
    return _components(left, x)


def mssa(x: Tensor, lags: int = 400, rank: int = 20, *, exact: bool = False) -> Tensor:
    """Multichannel `ssa`: (..., channels, time) -> (..., channels, rank, time).

    The channels' trajectory matrices are stacked, as by Vautard and Ghil, so a component has one
    course in time and a pattern of `lags` samples in each channel. A channel weighs by its power.
    """
    check_embedding(x, lags, 1)
    if x.ndim < 2:
        raise InputError("mssa takes (..., channels, time). For one channel use ssa.")
    courses, _ = joint_hankel_svd(x, x.shape[-1] - lags + 1, rank, exact=exact)
    return _components(courses[..., None, :, :].expand(*x.shape[:-1], -1, -1), x)


def _components(vectors: Tensor, x: Tensor) -> Tensor:
    """The part of a signal along each singular vector: (..., rank, lags), (..., time)."""
    rank, time = vectors.shape[-2], x.shape[-1]
    if not x.is_cpu or torch.compiler.is_exporting() or x.requires_grad:
        return diagonal_average_outer(vectors, hankel_product(vectors, x))
    vectors, items = vectors.reshape(-1, *vectors.shape[-2:]), x.reshape(-1, time)
    components = x.new_empty(len(items), rank, time)
    fitting = max(CHUNK_SAMPLES // (rank * time), 1)
    for first in range(0, len(items), fitting):
        some = slice(first, first + fitting)
        right = hankel_product(vectors[some], items[some])
        components[some] = diagonal_average_outer(vectors[some], right)
    return components.reshape(*x.shape[:-1], rank, time)
