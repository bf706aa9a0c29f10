"""FastICA for a few channels, batched, with a fixed number of iterations."""

import torch
from torch import Tensor

from ppgtorch.functional.windowing import standardize

_DEPENDENT = 1e-6
"""A row whose power the rows before it explain to within this share adds nothing of its own."""


def fast_ica(signals: Tensor, iterations: int = 12) -> Tensor:
    """Independent components at unit power: (..., channels, time) -> (..., channels, time).

    Hyvärinen's fixed-point iteration for the log cosh contrast. All components move at once, and
    each is kept orthogonal to those before it, which has the fixed points of deflation. Each
    channel that is constant, or a mixture of the others, gives a component of zeros.
    """
    channels, samples = signals.shape[-2:]
    # Once more, since one pass in float32 leaves nearly equal channels short of orthogonal.
    white = orthonormal(orthonormal(standardize(signals))) * samples**0.5
    components = white
    unmixing = torch.eye(channels, device=signals.device, dtype=signals.dtype)
    for _ in range(iterations):
        contrast = 2 * (2 * components).sigmoid() - 1  # tanh, at half its cost
        slope = samples - torch.linalg.vector_norm(contrast, dim=-1, keepdim=True).square()
        unmixing = orthonormal(contrast @ white.mT - slope * unmixing)
        components = unmixing @ white
    return components


def orthonormal(rows: Tensor) -> Tensor:
    """Gram-Schmidt on (..., rows, length). A dependent row becomes zeros."""
    floors = (_DEPENDENT * rows.square().sum(-1, keepdim=True)).clamp_min(1e-30)
    done: list[Tensor] = []
    for row, floor in zip(rows.unbind(-2), floors.unbind(-2), strict=True):
        for earlier in done:
            row = torch.addcmul(row, (row * earlier).sum(-1, keepdim=True), earlier, value=-1)
        power = row.square().sum(-1, keepdim=True)
        done.append(row * ((power > floor) * torch.maximum(power, floor).rsqrt()))
    return torch.stack(done, dim=-2)
