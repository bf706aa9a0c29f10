"""What holds for every kernel of the table in `kernels`, but for its gradient."""

import pytest
import torch

from ppgtorch import functional
from tests.accelerator import accelerator
from tests.functional.kernels import KERNELS, noise, outputs
from tests.guest import CALLER_STATES, check_guest

PUBLIC = [name for name in KERNELS if name.split()[0] in functional.__all__]
SIGNAL = noise(400)


def test_every_public_kernel_is_in_the_table():
    assert set(functional.__all__) <= set(KERNELS)


@pytest.mark.parametrize("state", CALLER_STATES)
@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_kernel_ignores_the_callers_state(name, state):
    signal = SIGNAL.repeat(16, 1, 1)
    check_guest(lambda: outputs(KERNELS[name], signal), state)


@pytest.mark.parametrize("name", sorted(set(KERNELS) - set(PUBLIC)))
def test_an_inner_kernel_ignores_the_default_dtype(name):
    check_guest(lambda: outputs(KERNELS[name], SIGNAL), "float64 default")


@pytest.mark.parametrize("name", KERNELS)
def test_the_routes_of_an_accelerator_give_the_cpus_result(name):
    with accelerator() as device:
        results = [output.cpu() for output in outputs(KERNELS[name], SIGNAL.to(device))]
    expected = list(outputs(KERNELS[name], SIGNAL))
    torch.testing.assert_close(results, expected, atol=1e-3, rtol=1e-3, equal_nan=True)
