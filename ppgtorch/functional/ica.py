"""FastICA for a few channels, batched, with a fixed number of iterations."""

import torch
from torch import Tensor

from ppgtorch.functional.eigen import orthonormal
from ppgtorch.functional.precision import full_precision
from ppgtorch.functional.windowing import standardize


@full_precision()
def fast_ica(signal: Tensor, iterations: int = 12) -> Tensor:
    """Independent components by FastICA.

    Hyvärinen's fixed-point iteration for the log cosh contrast. All components move at once, and
    each is kept orthogonal to those before it, which has the fixed points of deflation.

    Args:
        signal: (..., channels, time).
        iterations: how many are run, whether or not they converge.

    Returns:
        (..., channels, time), each at unit power. A channel that is constant, or a mixture of the
        others, gives a component of zeros.

    Example:
        >>> import torch
        >>> from ppgtorch.functional import fast_ica
        >>> time = torch.arange(1000)
        >>> sources = torch.stack([torch.sin(time / 7), torch.sin(time / 23).sign()])
        >>> components = fast_ica(torch.tensor([[1.0, 0.6], [0.4, 1.0]]) @ sources)
        >>> torch.corrcoef(torch.cat([sources, components]))[:2, 2:].abs().amax(1) > 0.99
        tensor([True, True])
    """
    channels, samples = signal.shape[-2:]
    # Two passes are needed, since one in float32 leaves nearly equal channels short of orthogonal.
    white = orthonormal(orthonormal(standardize(signal))) * samples**0.5
    components = white
    unmixing = torch.eye(channels, device=signal.device, dtype=signal.dtype)
    for _ in range(iterations):
        contrast = 2 * (2 * components).sigmoid() - 1  # tanh, at half its cost
        slope = samples - torch.linalg.vector_norm(contrast, dim=-1, keepdim=True).square()
        unmixing = orthonormal(contrast @ white.mT - slope * unmixing)
        components = unmixing @ white
    return components
