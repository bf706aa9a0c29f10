"""Variable-frequency complex demodulation."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from ppgtorch.functional.demodulation import demodulate, instantaneous_frequency
from ppgtorch.functional.filters import low_pass_taps, odd_length
from ppgtorch.functional.precision import full_precision


@full_precision()
def vfcdm(
    signal: Tensor, fs: float, spacing_hz: float = 0.5, bands: int = 18, filter_s: float = 3.0
) -> tuple[Tensor, Tensor]:
    """Instantaneous frequency in Hz, and power: (..., time) -> 2 x (..., bands, time).

    Band k lies around (k + 1) `spacing_hz`. The first pass demodulates at that frequency, and the
    second along the frequency that the first found, with half the bandwidth. Two bands may lock on
    one tone; its power, the squared amplitude, goes to the band that it lies in.
    """
    like: dict[str, Any] = {"device": signal.device, "dtype": signal.dtype}
    centre_hz = spacing_hz * torch.arange(1, bands + 1, **like)[:, None]
    cutoffs_hz = spacing_hz / torch.arange(2, 5, 2, **like)
    wide, narrow = low_pass_taps(cutoffs_hz, fs, odd_length(filter_s, fs))
    carrier = centre_hz * torch.arange(signal.shape[-1], **like) * (2 * math.pi / fs)
    signal = signal[..., None, :]

    drift_hz = _frequency(*demodulate(signal, carrier, wide), fs).clamp(-spacing_hz, spacing_hz)
    phase = carrier + drift_hz.cumsum(-1) * (2 * math.pi / fs)
    real, imaginary = demodulate(signal, phase, narrow)
    offset_hz = drift_hz + _frequency(real, imaginary, fs)
    weight = (0.5 + 5 * (0.5 - offset_hz.abs() / spacing_hz)).clamp(0, 1)
    return centre_hz + offset_hz, weight * (real.square() + imaginary.square())


def _frequency(real: Tensor, imaginary: Tensor, fs: float) -> Tensor:
    hz = instantaneous_frequency(real, imaginary, fs)
    return pad(hz, (1, 0)) + pad(hz[..., :1], (0, hz.shape[-1]))
