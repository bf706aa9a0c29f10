"""A pulse in a spectrum: its fundamental, and the bands around its harmonics."""

import torch
from torch import Tensor

from ppgtorch.functional.gradients import safe_sqrt
from ppgtorch.functional.spectra import interpolate_peak


def fundamental(power: Tensor, step_hz: float, low_hz: float, high_hz: float) -> Tensor:
    """Frequency of the strongest periodic wave in a spectrum that starts at 0 Hz: (..., bins) -> (...).

    The second harmonic counts towards the choice of peak, so that the rate of a pulse with a deep
    notch is not doubled. The spectrum must reach twice `high_hz`.
    """
    first, last = round(low_hz / step_hz), round(high_hz / step_hz)
    amplitude = safe_sqrt(power[..., first : last + 1])
    second = power[..., 2 * first : 2 * last + 1 : 2].sqrt()
    # Without the cap, any ripple at half the rate would win, with the pulse as its second harmonic.
    chosen = (amplitude + torch.minimum(second, 1.5 * amplitude)).argmax(-1, keepdim=True)
    bins = torch.arange(amplitude.shape[-1], device=power.device, dtype=power.dtype)
    near = (bins - chosen).abs() * step_hz < 0.2
    return (first + interpolate_peak(amplitude * near)) * step_hz


def comb(hz: Tensor, pulse_hz: Tensor, harmonics: int, width_hz: float) -> tuple[Tensor, Tensor]:
    """Weights of the bins on a pulse's harmonics, and of those between: (bins,), (...) -> 2 x (..., bins).

    Each band extends `width_hz` to each side, or less where a slow pulse would leave no room between them.
    """
    pulse_hz = pulse_hz[..., None]
    order = hz / pulse_hz
    half_width = (width_hz / pulse_hz).clamp_max(0.3)
    # The edges are soft, so that a tiny change of the rate does not switch a whole bin.
    on = (0.5 + 4 * (1 - (order - order.round()).abs() / half_width)).clamp(0, 1)
    span = (20 * (harmonics / 2 - (order - (harmonics + 1) / 2).abs())).clamp(0, 1)
    return on * span, (1 - on) * span
