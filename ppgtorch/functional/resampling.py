"""Changing a signal's sampling rate."""

import math
from fractions import Fraction

import numpy as np
import torch
from torch import Tensor

from ppgtorch.errors import InputError
from ppgtorch.functional.constants import cached_constant
from ppgtorch.functional.precision import full_precision

_ZERO_CROSSINGS = 10
_KAISER_BETA = 5.0
_MAX_PHASES = 1024


@full_precision()
def resample(signal: Tensor, fs: float, new_fs: float, *, causal: bool = False) -> Tensor:
    """Windowed-sinc resampling by any ratio. The end values are held outside the signal.

    Args:
        signal: (..., time). A NaN spreads to its neighbours on both sides, so fill gaps first.
        fs, new_fs: the present and the wanted rate, in Hz.
        causal: use no later sample, which delays the signal by ceil(10 max(fs / new_fs, 1)) input
            samples.

    Returns:
        (..., ceil(time new_fs / fs)), where sample k lies at k / `new_fs` seconds.

    Example:
        >>> import torch
        >>> from ppgtorch.functional import resample
        >>> resample(torch.randn(2, 640), fs=64, new_fs=25).shape
        torch.Size([2, 250])
    """
    if not (0 < fs < math.inf and 0 < new_fs < math.inf):
        raise InputError(f"cannot resample from {fs} to {new_fs} Hz. Pass two positive rates.")
    step = Fraction(fs / new_fs).limit_denominator(10**6)
    if step == 1:
        return signal
    down, up, like = step.numerator, step.denominator, (signal.device, signal.dtype)
    phases, count = min(up, _MAX_PHASES), math.ceil(signal.shape[-1] / step)
    table = _sinc_table(phases, max(down / up, 1.0), *like)
    length = table.shape[-1]
    before = length - 1 if causal else length // 2 - 1
    if down <= 4 * length and up <= _MAX_PHASES:
        matrix = _polyphase_matrix(down, up, *like)
        width, outputs = matrix.shape
        frames, hop = math.ceil(count / outputs), outputs * down // up
        padded = _edge_padded(signal, before, (frames - 1) * hop + width)
        return (padded.unfold(-1, width, hop).contiguous() @ matrix).flatten(-2)[..., :count]
    padded = _edge_padded(signal, before, signal.shape[-1] + length - 1).unfold(-1, length, 1)
    position = torch.arange(count, device=signal.device) * down
    return (padded[..., position // up, :] * table[position % up * phases // up]).sum(-1)


def _edge_padded(signal: Tensor, before: int, samples: int) -> Tensor:
    """`samples` values from `before` samples ahead of the signal, with its end values repeated."""
    after = max(samples - before - signal.shape[-1], 0)
    head = signal[..., :1].expand(*signal.shape[:-1], before)
    tail = signal[..., -1:].expand(*signal.shape[:-1], after)
    return torch.cat([head, signal, tail], dim=-1)[..., :samples]


@cached_constant
def _polyphase_matrix(down: int, up: int, device: torch.device, dtype: torch.dtype) -> Tensor:
    """The filters of about a filter's length of outputs, as the columns of a matrix."""
    table = _sinc_table(up, max(down / up, 1.0), device, dtype)
    length = table.shape[-1]
    outputs = up * math.ceil(length / down)
    position = torch.arange(outputs, device=device) * down
    lag = torch.arange((outputs - 1) * down // up + length, device=device)[:, None] - position // up
    return table[position % up, lag.clamp(0, length - 1)] * ((lag >= 0) & (lag < length))


@cached_constant
def _sinc_table(phases: int, stretch: float, device: torch.device, dtype: torch.dtype) -> Tensor:
    """A filter for each fraction of a sample, (phases, taps), with unit gain at 0 Hz."""
    half = math.ceil(_ZERO_CROSSINGS * stretch)
    lag = (np.arange(1 - half, half + 1) - np.arange(phases)[:, None] / phases) / stretch
    inside = 1 - (lag / _ZERO_CROSSINGS) ** 2
    taps = np.sinc(lag) * np.i0(_KAISER_BETA * np.sqrt(inside.clip(0))) * (inside > 0)
    return torch.tensor(taps / taps.sum(1, keepdims=True), dtype=dtype).to(device)
