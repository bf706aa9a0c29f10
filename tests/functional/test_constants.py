import pytest
import torch
from torch._subclasses import FakeTensorMode

from ppgtorch.functional.constants import cached_constant


@pytest.mark.parametrize(
    "state",
    [
        lambda: torch.autocast("cpu"),
        lambda: torch.device("meta"),
        torch.inference_mode,
        FakeTensorMode,
    ],
    ids=["autocast", "default device", "inference mode", "fake tensors"],
)
def test_a_constant_owes_nothing_to_its_first_caller(state):
    @cached_constant
    def thirds(dtype):
        return torch.eye(2, dtype=dtype) @ torch.full((2, 2), 1 / 3, dtype=dtype)

    with state():
        thirds(torch.float32)
    constant = thirds(torch.float32)
    assert constant is thirds(torch.float32) and not constant.is_inference()
    torch.testing.assert_close(constant, torch.full((2, 2), 1 / 3), atol=0, rtol=0)
