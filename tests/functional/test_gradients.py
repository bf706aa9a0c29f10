import pytest
import torch

from tests.functional.kernels import KERNELS, noise, outputs

TIME = 400
SIGNALS = {
    "noise": noise(TIME),
    "zero": torch.zeros(2, 2, TIME),
    "flat": torch.full((2, 2, TIME), 3.0),
    "half flat": noise(TIME) * (torch.arange(TIME) < TIME // 2),
    "one tone in every channel": torch.sin(torch.pi / 8 * torch.arange(TIME)).repeat(2, 2, 1),
}


@pytest.mark.parametrize("signal", SIGNALS)
@pytest.mark.parametrize("name", KERNELS)
def test_the_gradient_is_finite(name, signal):
    signal = SIGNALS[signal].clone().requires_grad_()
    for output in outputs(KERNELS[name], signal):
        # Large weights stand for the steps after the kernel, and zeros for a loss that is masked.
        weights = torch.randn(output.shape, generator=torch.Generator().manual_seed(1))
        for scale in (1e4, 0):
            loss = (scale * weights * output.nan_to_num(0.0)).sum()
            assert torch.autograd.grad(loss, signal, retain_graph=True)[0].isfinite().all()


@pytest.mark.parametrize("name", KERNELS)
def test_the_gradient_matches_finite_differences(name):
    def kernel(signal):
        return torch.cat(
            [output.nan_to_num(0.0).flatten() for output in outputs(KERNELS[name], signal)]
        )

    signal = noise(32, torch.float64).requires_grad_()
    assert torch.autograd.gradcheck(kernel, signal, fast_mode=True)
