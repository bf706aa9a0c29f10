"""Singular spectrum analysis of one channel or of several together."""

from torch import Tensor

from ppgtorch.functional.hankel import diagonal_average_outer, hankel, joint_hankel_svd


def ssa(x: Tensor, lags: int = 400, rank: int = 20) -> Tensor:
    """The leading components, strongest first: (..., time) -> (..., rank, time)."""
    left, _ = joint_hankel_svd(x[..., None, :], lags, rank)
    return diagonal_average_outer(left, left @ hankel(x, lags))
