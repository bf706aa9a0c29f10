"""A pulse in a spectrum: its fundamental, and the bands around its harmonics."""

import torch
from torch import Tensor

from ppgtorch.functional.spectra import interpolate_peak


def fundamental(power: Tensor, step_hz: float, low_hz: float, high_hz: float) -> Tensor:
    """Frequency of the strongest periodic wave in a spectrum that starts at 0 Hz: (..., bins) -> (...).

    The second harmonic has a say in which peak it is, so that a pulse with a deep notch is not
    doubled. The spectrum must reach twice `high_hz`.
    """
    first, last = round(low_hz / step_hz), round(high_hz / step_hz)
    own = power[..., first : last + 1].sqrt()
    second = power[..., 2 * first : 2 * last + 1 : 2].sqrt()
    # Capped, or any ripple at half the rate would win on the strength of the pulse itself.
    chosen = (own + torch.minimum(second, 1.5 * own)).argmax(-1, keepdim=True)
    near = (torch.arange(own.shape[-1], device=power.device) - chosen).abs() * step_hz < 0.2
    return (first + interpolate_peak(own * near)) * step_hz


def comb(hz: Tensor, pulse_hz: Tensor, harmonics: int, width_hz: float) -> tuple[Tensor, Tensor]:
    """Weights of the bins on a pulse's harmonics, and of those between: (bins,), (...) -> 2 x (..., bins).

    A tooth reaches `width_hz` to each side, or less where a slow pulse would leave no room between.
    """
    pulse_hz = pulse_hz[..., None]
    order = hz / pulse_hz
    reach = (width_hz / pulse_hz).clamp_max(0.3)
    # Soft edges: a hair's change of the rate must not switch a whole bin.
    on = (0.5 + 4 * (1 - (order - order.round()).abs() / reach)).clamp(0, 1)
    span = (20 * (harmonics / 2 - (order - (harmonics + 1) / 2).abs())).clamp(0, 1)
    return on * span, (1 - on) * span
