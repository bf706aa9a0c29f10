"""The learned artifact segmenter: a small convolutional network on one channel's window."""

from dataclasses import dataclass
from typing import Literal

import torch
from torch import Tensor, nn
from torch.nn.functional import linear, relu

from ppgtorch.functional import _routes
from ppgtorch.functional.bands import band_limit
from ppgtorch.functional.constants import cached_constant
from ppgtorch.functional.products import apply_linear, project
from ppgtorch.grid import WINDOW_S
from ppgtorch.methods.cells import add_to_image, as_image, from_image
from ppgtorch.methods.conditioned import LENGTH
from ppgtorch.methods.conditioning import condition

FRAMES = 20
_STRIDE = LENGTH // FRAMES
_BAND_HZ = (0.8, 5.0)


@dataclass(frozen=True)
class SegmenterShape:
    """What a segmenter's network is built from.

    Attributes:
        width: the channels of each hidden layer.
        reaches: each layer's dilation in frames.
        offline_stride: offline, one window in so many is judged.
        frozen: whether the network is the one in `frozen_networks.py`.
    """

    width: int = 32
    reaches: tuple[int, ...] = (1, 2, 4)
    offline_stride: Literal[1, 2, 3] = 3
    frozen: bool = False


class SegmenterNetwork(nn.Module):
    """Conditioned windows (..., 100) in, the logits of an artifact (..., 20) out."""

    removes_glitches = sees_motion = True
    condition = staticmethod(condition)

    def __init__(self, shape: SegmenterShape) -> None:
        super().__init__()
        self.shape, width = shape, shape.width
        self.stem = nn.Conv2d(3 + self.sees_motion, width // 2, (1, 7), padding=(0, 3))
        self.frames = nn.Linear(_STRIDE * (width // 2), width)
        self.global_context = nn.Linear(2 * width, width)
        self.layers = nn.ModuleList(
            nn.Conv2d(width, width, (1, 3), padding=(0, dilation), dilation=(1, dilation))
            for dilation in shape.reaches
        )
        self.head = nn.Linear(width, 1)

    def stride(self, causal: bool) -> int:
        """The step between the windows that are judged."""
        return 1 if causal else self.shape.offline_stride

    @staticmethod
    def over_channels(logits: Tensor, valid: Tensor) -> Tensor:
        """Pool (batch, windows, channels, frames), with the most weight on the cleanest channels."""
        cleanness = torch.where(valid, -logits.mean(-1, keepdim=True), -1e4)
        return (logits * cleanness.softmax(2)).sum(2)

    def forward(self, windows: Tensor, motion: Tensor | None = None) -> Tensor:
        """`motion` is the part of each window that an accelerometer explains, if there is one."""
        planes = _views(windows.reshape(-1, LENGTH))
        if self.sees_motion:
            explained = torch.zeros_like(windows) if motion is None else 2 * motion.abs()
            planes.append(explained.reshape(-1, LENGTH))
        views = torch.stack(planes, dim=-1).sigmoid_().mul(4).sub_(2)
        # All windows are the rows of one image, which is the layout that convolves fastest.
        hidden = from_image(self.stem(as_image(views[None])).relu_())
        hidden = apply_linear(self.frames, hidden.unflatten(2, (FRAMES, _STRIDE)).flatten(3))
        for number, layer in enumerate(self.layers):
            active = relu(hidden)
            if number == len(self.layers) // 2:
                summary = torch.cat([active.mean(2), 0.5 * active.amax(2)], dim=-1)
                hidden = hidden + self.global_context(summary)[:, :, None]
            hidden = add_to_image(layer(as_image(active)), hidden)
        return apply_linear(self.head, relu(hidden)).reshape(*windows.shape[:-1], FRAMES)


def _views(windows: Tensor) -> list[Tensor]:
    """The signal, its part that repeats, and its part that does not, each (n, 100).

    The band is narrow, since recorders differ most in how much drift they let through.
    """
    narrow, cosines, sines = _matrices(windows.device, windows.dtype)
    exporting = _routes.is_exporting()
    signal = _routes.mirrored_product(windows, narrow) if exporting else project(windows, narrow)
    signal = signal / (1.25 * signal.abs().mean(-1, keepdim=True) + 1e-6)
    early, late = signal[:, : LENGTH // 2], signal[:, LENGTH // 2 :].flip(-1)
    if exporting:
        even, odd = _steady_by_one_table(early + late, early - late, cosines)
    else:
        real, imaginary = project(early + late, cosines), project(early - late, sines)
        gain = _gain(real, imaginary)
        even, odd = project(real * gain, cosines.mT), project(imaginary * gain, sines.mT)
    steady = torch.cat([even + odd, (even - odd).flip(-1)], dim=-1) / (2 * LENGTH)
    return [signal, steady, 2 * (signal - steady).abs()]


def _gain(real: Tensor, imaginary: Tensor) -> Tensor:
    """Keeps the strong lines of a spectrum."""
    power = real.square().addcmul_(imaginary, imaginary)
    return (power / (power + (0.1 * power.amax(-1, keepdim=True) + 1e-6))).square()


def _steady_by_one_table(even: Tensor, odd: Tensor, cosines: Tensor) -> tuple[Tensor, Tensor]:
    """For a graph. Up to their signs, the sines are the cosines counted from the top frequency."""
    sign = 2 * (torch.arange(LENGTH // 2, device=even.device) % 2).to(even.dtype) - 1
    # The cosines are zero at the top frequency, which the transform leaves out.
    table = torch.cat([cosines, torch.zeros_like(cosines[:, :1])], dim=-1)
    inside = (torch.arange(table.shape[-1], device=even.device) < cosines.shape[-1]).to(even.dtype)
    real, imaginary = even @ table, ((odd * sign) @ table).flip(-1) * inside
    gain = _gain(real, imaginary)
    return linear(real * gain, table), linear((imaginary * gain).flip(-1), table) * sign


@cached_constant
def _matrices(device: torch.device, dtype: torch.dtype) -> tuple[Tensor, Tensor, Tensor]:
    """The band-pass, and the cosines and sines of a transform that is padded to four lengths.

    Those are taken about the window's middle, where its first half is enough for them.
    """
    identity = torch.eye(LENGTH, device=device, dtype=dtype)
    half_steps = LENGTH - 1 - 2 * torch.arange(LENGTH // 2, device=device)[:, None]
    steps = half_steps * torch.arange(2 * LENGTH, device=device) % (8 * LENGTH)
    angle = steps.to(dtype) * (torch.pi / (4 * LENGTH))
    return band_limit(identity, LENGTH / WINDOW_S, *_BAND_HZ), angle.cos(), angle.sin()
