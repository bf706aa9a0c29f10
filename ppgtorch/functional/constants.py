"""A cache for the constant matrices that kernels multiply by."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache, wraps
from typing import Any, TypeVar

import torch

from ppgtorch.functional.precision import full_precision

T = TypeVar("T")
_CLEARERS: list[Callable[[], None]] = []
_OF_TRACE: ContextVar[dict[Hashable, Any] | None] = ContextVar("constants", default=None)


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
        if not is_traced():
            return cached(*arguments)
        # A loop's body is compiled apart, and must neither take nor leave a constant.
        built = None if torch.compiler.is_dynamo_compiling() else _OF_TRACE.get()
        with full_precision():
            if built is None:
                return build(*arguments)
            if (build, arguments) not in built:
                built[build, arguments] = build(*arguments)
            return built[build, arguments]

    _CLEARERS.append(cached.cache_clear)
    return constant


@cached_constant
def fixed_noise(rows: int, length: int, device: torch.device, dtype: torch.dtype) -> torch.Tensor:
    """Rows of white noise, of about unit length, the same on every device: cubes modulo a prime."""
    prime = 1_000_003
    step = (torch.arange(rows * length, device=device) + 1) * 48_271 % prime
    uniform = (step * step % prime * step % prime).to(dtype) / prime - 0.5
    return uniform.reshape(rows, length) * (12 / length) ** 0.5


@contextmanager
def one_trace() -> Iterator[None]:
    """Within this block, a traced call builds each constant only once, which is faster."""
    token = _OF_TRACE.set({})
    try:
        yield
    finally:
        _OF_TRACE.reset(token)


def clear_constants() -> None:
    """Forget every cached constant. Each is built again when it is next needed."""
    for clear in _CLEARERS:
        clear()


def is_traced() -> bool:
    """Whether new tensors are fake or wrapped, and so must not outlive the trace or transform."""
    return (
        torch.compiler.is_compiling()
        or torch._guards.active_fake_mode() is not None
        or torch._C._are_functorch_transforms_active()
    )
