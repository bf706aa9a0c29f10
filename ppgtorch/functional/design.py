"""A cache for the constant matrices that kernels multiply by."""

from collections.abc import Callable, Hashable
from functools import lru_cache, wraps
from typing import TypeVar

import torch

T = TypeVar("T")


def designed(build: Callable[..., T]) -> Callable[..., T]:
    """Build a constant once for each set of arguments, which include its device and dtype.

    While a graph is traced the constant is built afresh. One that is made of torch operations then
    enters an exported file as a few nodes, which the runtime folds on loading, not as a table.
    """

    @lru_cache(maxsize=32)
    def cached(*arguments: Hashable) -> T:
        # A tensor made in inference mode could never take part in training afterwards.
        with torch.inference_mode(False), torch.no_grad():
            return build(*arguments)

    @wraps(build)
    def constant(*arguments: Hashable) -> T:
        tracing = torch.compiler.is_compiling() or torch._guards.active_fake_mode() is not None
        return build(*arguments) if tracing else cached(*arguments)

    return constant
