"""What the tracker sees of a window: several spectra, read at each candidate rate and its multiples."""

from dataclasses import dataclass
from typing import Final

import torch
from torch import Tensor
from torch.nn.functional import pad

from ppgtorch.functional.design import designed
from ppgtorch.functional.regression import lagged, regress_out
from ppgtorch.functional.spectra import power_spectrum
from ppgtorch.grid import WINDOW_S

LOW_BPM, HIGH_BPM, STEP_BPM = 30, 220, 2
RATES = (HIGH_BPM - LOW_BPM) // STEP_BPM + 1
LENGTH = 100
FEATURES = 24

_FS = LENGTH / WINDOW_S
_FLOOR_BPM, _TOP_BPM = 14, 2 * HIGH_BPM
_BINS = (_TOP_BPM - _FLOOR_BPM) // STEP_BPM + 1
_WIDE: Final = (_FS, _FLOOR_BPM / 60, _TOP_BPM / 60, _BINS, "tukey")
_NARROW: Final = (_FS, LOW_BPM / 60, HIGH_BPM / 60, RATES, "tukey")


@dataclass(frozen=True)
class Conditioned:
    """Windows that are band-limited and at unit power.

    Attributes:
        ppg: (batch, windows, channels, 100); zeros where a channel is not alive.
        alive: (batch, windows, channels).
        acc: (batch, windows, axes, 100).
        levels: (batch, windows, 2), the log amplitudes that PPG and accelerometer had.
    """

    ppg: Tensor
    alive: Tensor
    acc: Tensor | None
    levels: Tensor


def without_motion(windows: Conditioned) -> Tensor:
    """The PPG less a fit of the accelerometer at five lags: (batch, windows, channels, 100)."""
    if windows.acc is None:
        return windows.ppg
    return regress_out(windows.ppg, lagged(windows.acc, 2), ridge=0.006)


def rate_spectrum(signal: Tensor) -> Tensor:
    """Power at each candidate rate: (..., 100) -> (..., rates)."""
    return power_spectrum(signal, *_NARROW)


def rate_features(windows: Conditioned) -> Tensor:
    """(batch, windows, rates, features), the same for any order, gain and polarity of channels."""
    residual = without_motion(windows)
    residual = residual * (residual.square().mean(-1, keepdim=True) + 1e-4).rsqrt()
    # Dividing by the envelope lets the quiet seconds of a window speak as loudly as a jolt.
    envelope = residual.square() @ _smoother(residual.shape[-1], residual.device, residual.dtype)
    levelled = residual * (envelope + 0.02).rsqrt()

    alive = windows.alive.to(residual.dtype)[..., None]
    share = alive / alive.sum(-2, keepdim=True).clamp_min(1)

    def pooled(power: Tensor, weight: Tensor = share) -> Tensor:
        return ((power * weight).sum(-2) + 1e-6).sqrt()

    raw = pooled(power_spectrum(windows.ppg, *_WIDE))
    residual_power, levelled_power = (power_spectrum(x, *_WIDE) for x in (residual, levelled))
    cleaned, level = pooled(residual_power), pooled(levelled_power)
    if windows.acc is None:
        motion = torch.full_like(raw, 1e-3)
    else:
        motion = (power_spectrum(windows.acc, *_WIDE).mean(-2) + 1e-6).sqrt()

    by_channel = _at(levelled_power, 1)
    peakiness = by_channel.square().mean(-1, keepdim=True).square() * alive
    sharpest = pooled(by_channel, peakiness / (peakiness.sum(-2, keepdim=True) + 1e-12))
    weakest = ((by_channel + 1e3 * (1 - alive)).amin(-2).clamp_max(4) + 1e-6).sqrt()
    early, late = (pooled(rate_spectrum(half)) for half in levelled.chunk(2, dim=-1))
    rate = torch.linspace(-0.5, 0.5, RATES, device=raw.device, dtype=raw.dtype)
    combs = _combs(raw.device, raw.dtype)

    planes = [
        *(
            _at(spectrum, multiple)
            for spectrum in (raw, cleaned, motion)
            for multiple in (0.5, 1, 2)
        ),
        _at(level, 1),
        _at(level, 2),
        _at(level, 3),
        *(plane for each in (level, motion) for plane in (each @ combs).chunk(2, dim=-1)),
        sharpest,
        weakest,
        early,
        late,
        *(0.25 * (_at(spectrum, 1) + 0.01).log() + 0.6 for spectrum in (raw, cleaned, motion)),
        rate.expand_as(early),
    ]
    return torch.stack(planes, dim=-2).mT


def _at(spectrum: Tensor, multiple: float) -> Tensor:
    """A wide spectrum at a multiple of each candidate rate, and zero past its end."""
    if multiple == 0.5:
        below = spectrum[..., : RATES // 2 + 1]
        between = 0.5 * (below[..., :-1] + below[..., 1:])
        return torch.stack([between, below[..., 1:]], dim=-1).flatten(-2)
    step = int(multiple)
    picked = spectrum[..., (step * LOW_BPM - _FLOOR_BPM) // STEP_BPM :: step][..., :RATES]
    return pad(picked, (0, missing)) if (missing := RATES - picked.shape[-1]) else picked


@designed
def _combs(device: torch.device, dtype: torch.dtype) -> Tensor:
    """Reads a wide spectrum at a third of each rate, and along all of its harmonics: (bins, 2 rates).

    A sensor that high-passes makes the third harmonic of a slow pulse the strongest, and a
    harmonic of the stride can be faint in the accelerometer and loud in the PPG.
    """
    bpm = _FLOOR_BPM + STEP_BPM * torch.arange(_BINS, device=device, dtype=dtype)[:, None]
    rate = LOW_BPM + STEP_BPM * torch.arange(RATES, device=device, dtype=dtype)
    third = (1 - (bpm - rate / 3).abs() / STEP_BPM).clamp_min(0)
    comb = 0.06 * torch.cos(2 * torch.pi * bpm / rate) * (bpm > rate / 4)
    return torch.cat([third, comb], dim=1)


@designed
def _smoother(samples: int, device: torch.device, dtype: torch.dtype) -> Tensor:
    """A moving Gaussian average, half a second wide, as a matrix."""
    time_s = torch.arange(samples, device=device, dtype=dtype) / _FS
    weight = torch.exp(-0.5 * ((time_s[:, None] - time_s) / 0.5).square().clamp_max(40))
    return weight / weight.sum(0)
