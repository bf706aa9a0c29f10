"""Changing a signal's sampling rate."""

import math
from fractions import Fraction

import numpy as np
import torch
from torch import Tensor

from ppgtorch.functional.design import designed

_ZERO_CROSSINGS = 10
_KAISER_BETA = 5.0
_MAX_PHASES = 1024


def resample(signal: Tensor, fs: float, new_fs: float, causal: bool = False) -> Tensor:
    """Windowed-sinc resampling by any ratio: (..., time) -> (..., ceil(time new_fs / fs)).

    Output k lies at k / `new_fs` seconds, and the end values are held outside the signal. `causal`
    uses no later sample, and so delays the signal by ceil(10 max(fs / new_fs, 1)) input samples.
    """
    step = Fraction(fs / new_fs).limit_denominator(10**6)
    if step == 1:
        return signal
    down, up = step.numerator, step.denominator
    phases = min(up, _MAX_PHASES)
    table = _sinc_table(phases, max(down / up, 1.0), signal.device, signal.dtype)
    length, batch = table.shape[-1], signal.shape[:-1]
    before = length - 1 if causal else length // 2 - 1
    head = signal[..., :1].expand(*batch, before)
    tail = signal[..., -1:].expand(*batch, length - 1 - before)
    frames = torch.cat([head, signal, tail], dim=-1).unfold(-1, length, 1)
    if up == 1:
        return frames[..., ::down, :] @ table[0]
    position = torch.arange(math.ceil(signal.shape[-1] / step), device=signal.device) * down
    return (frames[..., position // up, :] * table[position % up * phases // up]).sum(-1)


@designed
def _sinc_table(phases: int, stretch: float, device: torch.device, dtype: torch.dtype) -> Tensor:
    """A filter for each fraction of a sample, (phases, taps), with unit gain at 0 Hz."""
    half = math.ceil(_ZERO_CROSSINGS * stretch)
    lag = (np.arange(1 - half, half + 1) - np.arange(phases)[:, None] / phases) / stretch
    inside = 1 - (lag / _ZERO_CROSSINGS) ** 2
    taps = np.sinc(lag) * np.i0(_KAISER_BETA * np.sqrt(inside.clip(0))) * (inside > 0)
    return torch.tensor(taps / taps.sum(1, keepdims=True), dtype=dtype).to(device)
