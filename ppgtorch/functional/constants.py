"""A cache for the constant matrices that kernels multiply by."""

from collections.abc import Callable, Hashable
from functools import lru_cache, wraps
from typing import TypeVar

import torch

from ppgtorch.functional.precision import full_precision

T = TypeVar("T")
_CLEARERS: list[Callable[[], None]] = []


def cached_constant(build: Callable[..., T]) -> Callable[..., T]:
    """Build a constant once for each set of arguments, which include its device and dtype.

    Every later caller gets the same tensor, so it is built without the first caller's autocast,
    TF32, default device and inference mode. `build` must not use the default dtype.

    While a graph is traced the constant is built afresh. One that is made of torch operations then
    enters an exported file as a few nodes, which the runtime folds on loading, not as a table.
    """

    @lru_cache(maxsize=32)
    def cached(*arguments: Hashable) -> T:
        with torch.inference_mode(False), torch.no_grad(), torch.device("cpu"), full_precision():
            return build(*arguments)

    @wraps(build)
    def constant(*arguments: Hashable) -> T:
        if not _is_traced():
            return cached(*arguments)
        with full_precision():
            return build(*arguments)

    _CLEARERS.append(cached.cache_clear)
    return constant


def clear_constants() -> None:
    """Forget every cached constant. Each is built again when it is next needed."""
    for clear in _CLEARERS:
        clear()


def _is_traced() -> bool:
    """Whether new tensors are stand-ins, which must not outlive the trace or the transform."""
    return (
        torch.compiler.is_compiling()
        or torch._guards.active_fake_mode() is not None
        or torch._C._are_functorch_transforms_active()
    )
