"""The layout of the networks' activations: (batch, windows, cells, channels).

The tracker's cell is two neighbouring rates, and the segmenter's is a frame. Convolutions take the
same memory as an image of windows by cells.
"""

import torch
from torch import Tensor, nn
from torch.nn.functional import channel_shuffle, max_pool2d, pad

from ppgtorch.functional import _routes
from ppgtorch.methods.tracker.rate_features import RATES

CELLS = RATES // 2


def in_cells(planes: list[Tensor]) -> Tensor:
    """Planes of (batch, windows, rates) side by side: (batch, windows, cells, 2 planes)."""
    if _routes.is_exporting():
        stacked = torch.cat(planes, dim=-1).unflatten(-1, (-1, RATES)).mT.contiguous()
    elif planes[0].is_cpu:
        # The CPU stacks faster by a channel shuffle, which other devices lack.
        image = as_image(torch.cat(planes, dim=-1)[:, None])
        stacked = from_image(channel_shuffle(image, len(planes)))
    else:
        stacked = torch.stack(planes, dim=-1)
    return stacked.reshape(*planes[0].shape[:2], CELLS, -1)


def as_image(activations: Tensor) -> Tensor:
    return activations.permute(0, 3, 1, 2)


def from_image(image: Tensor) -> Tensor:
    return image.permute(0, 2, 3, 1)


def add_to_image(image: Tensor, activations: Tensor) -> Tensor:
    """Their sum as activations, in place. Adding to a permuted view would make autograd copy it."""
    return from_image(image.add_(as_image(activations)))


def convolve_dilated(
    image: Tensor,
    weight: Tensor,
    bias: Tensor | None,
    padding: tuple[int, int],
    dilation: tuple[int, int],
) -> Tensor:
    """`conv2d`, which under a CPU's autocast stays in float32 if it is dilated over the windows.

    In bfloat16, oneDNN gets the gradient of such weights wrong unless the channels are a multiple of 16.
    """
    if dilation[0] == 1 or not torch.is_autocast_enabled("cpu"):
        return torch.conv2d(image, weight, bias, 1, padding, dilation)
    with torch.autocast("cpu", enabled=False):
        return torch.conv2d(image.float(), weight, bias, 1, padding, dilation).to(image.dtype)


def maximum_over_cells(activations: Tensor) -> Tensor:
    """On a CPU, `amax` is ten times slower than pooling unless the channels are a multiple of 32."""
    if _routes.is_exporting():
        return activations.amax(2)
    return from_image(max_pool2d(as_image(activations), (1, CELLS)))[:, :, 0]


def convolve_to_few(layer: nn.Conv2d, activations: Tensor) -> Tensor:
    """A layer over the cells that has four outputs: (batch, windows, cells times outputs).

    Four outputs leave most of a vector register idle, so those of two cells are computed together.
    """
    if _routes.is_exporting():
        return from_image(layer(as_image(activations))).flatten(2)
    assert layer.bias is not None
    weight = torch.cat([pad(layer.weight, (0, 1)), pad(layer.weight, (1, 0))])
    paired = torch.conv2d(as_image(activations), weight, layer.bias.repeat(2), (1, 2), (0, 1))
    return from_image(paired).flatten(2)
