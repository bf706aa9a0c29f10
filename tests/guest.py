"""The states that a caller may have put torch in, and the check that a call is a good guest."""

from contextlib import contextmanager

import torch

from ppgtorch.functional.constants import clear_constants


@contextmanager
def _setting(get, set, value):
    before = get()
    set(value)
    try:
        yield
    finally:
        set(before)


CALLER_STATES = {
    "autocast": lambda: torch.autocast("cpu"),
    "float64 default": lambda: _setting(
        torch.get_default_dtype, torch.set_default_dtype, torch.float64
    ),
    "reduced products": lambda: _setting(
        torch.get_float32_matmul_precision, torch.set_float32_matmul_precision, "medium"
    ),
}


def _state():
    return (
        torch.get_rng_state().tolist(),
        torch.get_default_dtype(),
        torch.is_autocast_enabled("cpu"),
        torch.get_float32_matmul_precision(),
        torch.backends.mkldnn.matmul.fp32_precision,
    )


def check_guest(call, state):
    """`call()` gives the same tensors in that state and after it, and leaves the state as it was."""
    expected = call()
    clear_constants()
    with CALLER_STATES[state]():
        before = _state()
        inside = call()
        assert _state() == before
    for result in (inside, call()):
        torch.testing.assert_close(result, expected, atol=0, rtol=0, equal_nan=True)
