"""What the tracker sees of a window: several spectra, read at each candidate rate and its multiples."""

import math
from dataclasses import dataclass
from typing import Final

import torch
from torch import Tensor
from torch.nn.functional import channel_shuffle, pad

from ppgtorch.functional.constants import cached_constant
from ppgtorch.functional.products import project
from ppgtorch.functional.regression import lagged, regress_out
from ppgtorch.functional.spectra import power_spectrum
from ppgtorch.grid import WINDOW_S

LOW_BPM, HIGH_BPM, STEP_BPM = 30, 220, 2
RATES = (HIGH_BPM - LOW_BPM) // STEP_BPM + 1
LENGTH = 100
FEATURES = 24

_MOTION_RIDGE = 0.006
"""Keeps the accelerometer's weak directions, which are mostly its noise, out of the fit."""
_ENVELOPE_FLOOR = 0.02
"""Of the window's mean power: levelling raises a quiet stretch by a factor of seven at most."""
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
    return regress_out(windows.ppg, lagged(windows.acc, 2), ridge=_MOTION_RIDGE)


def rate_spectrum(signal: Tensor) -> Tensor:
    """Power at each candidate rate: (..., 100) -> (..., rates)."""
    return power_spectrum(signal, *_NARROW)


def rate_features(windows: Conditioned) -> Tensor:
    """(batch, windows, rates, features), the same for any order, gain and polarity of channels."""
    residual = without_motion(windows)
    residual = residual * (residual.square().mean(-1, keepdim=True) + 1e-4).rsqrt()
    # Dividing by the envelope lets the quiet seconds of a window speak as loudly as a jolt.
    envelope = project(residual.square(), _smoother(residual.device, residual.dtype))
    levelled = residual * (envelope + _ENVELOPE_FLOOR).rsqrt()

    alive = windows.alive.to(residual.dtype)[..., None]
    mean_weight = alive / alive.sum(-2, keepdim=True).clamp_min(1)

    def pooled(power: Tensor, weight: Tensor = mean_weight) -> Tensor:
        return (power * weight).sum(-2).add_(1e-6).sqrt_()

    raw = pooled(power_spectrum(windows.ppg, *_WIDE))
    residual_power, levelled_power = (power_spectrum(x, *_WIDE) for x in (residual, levelled))
    cleaned, level = pooled(residual_power), pooled(levelled_power)
    if windows.acc is None:
        motion = torch.full_like(raw, 1e-3)
    else:
        motion = power_spectrum(windows.acc, *_WIDE).mean(-2).add_(1e-6).sqrt_()

    by_channel = _at(levelled_power, 1)
    peakiness = by_channel.square().mean(-1, keepdim=True).square() * alive
    sharpest = pooled(by_channel, peakiness / (peakiness.sum(-2, keepdim=True) + 1e-12))
    weakest = ((by_channel + 1e3 * (1 - alive)).amin(-2).clamp_max(4) + 1e-6).sqrt()
    early, late = (pooled(rate_spectrum(half)) for half in levelled.chunk(2, dim=-1))
    rate = torch.linspace(-0.5, 0.5, RATES, device=raw.device, dtype=raw.dtype)
    comb = _comb(raw.device, raw.dtype)

    planes = {
        "ppg_at_half": _at(raw, 1 / 2),
        "ppg": _at(raw, 1),
        "ppg_at_double": _at(raw, 2),
        "residual_at_half": _at(cleaned, 1 / 2),
        "residual": _at(cleaned, 1),
        "residual_at_double": _at(cleaned, 2),
        "motion_at_half": _at(motion, 1 / 2),
        "motion": _at(motion, 1),
        "motion_at_double": _at(motion, 2),
        "levelled": _at(level, 1),
        "levelled_at_double": _at(level, 2),
        "levelled_at_triple": _at(level, 3),
        "levelled_at_third": _at(level, 1 / 3),
        "levelled_comb": project(level, comb),
        "motion_at_third": _at(motion, 1 / 3),
        "motion_comb": project(motion, comb),
        "sharpest_channel": sharpest,
        "weakest_channel": weakest,
        "first_half": early,
        "second_half": late,
        "log_ppg": _compressed(_at(raw, 1)),
        "log_residual": _compressed(_at(cleaned, 1)),
        "log_motion": _compressed(_at(motion, 1)),
        "rate": rate.expand_as(early),
    }
    return _interleaved(list(planes.values()))


def _compressed(amplitude: Tensor) -> Tensor:
    """The logarithm of an amplitude, scaled to the range of the other features."""
    return 0.25 * (amplitude + 0.01).log() + 0.6


def _interleaved(planes: list[Tensor]) -> Tensor:
    """`stack(planes, -1)`. The CPU does it faster as a channel shuffle, which other devices lack."""
    if not planes[0].is_cpu:
        return torch.stack(planes, dim=-1)
    image = torch.cat(planes, dim=-1)[:, None].permute(0, 3, 1, 2)
    return channel_shuffle(image, len(planes)).permute(0, 2, 3, 1)[:, 0].unflatten(-1, (RATES, -1))


def _at(spectrum: Tensor, multiple: float) -> Tensor:
    """A wide spectrum at a multiple of each candidate rate, and zero past its end."""
    if multiple < 1:
        between = _between(multiple, spectrum.device, spectrum.dtype)
        return (spectrum.flatten(0, 1)[:, : len(between)] @ between).unflatten(
            0, spectrum.shape[:2]
        )
    step = int(multiple)
    picked = spectrum[..., (step * LOW_BPM - _FLOOR_BPM) // STEP_BPM :: step][..., :RATES]
    return pad(picked, (0, missing)) if (missing := RATES - picked.shape[-1]) else picked


@cached_constant
def _between(fraction: float, device: torch.device, dtype: torch.dtype) -> Tensor:
    """Interpolates a wide spectrum's first bins at a fraction of each rate: (bins, rates).

    A sensor that high-passes makes the second or third harmonic of a slow pulse the strongest.
    """
    bpm, rate = _axes(device, dtype)
    bins = math.ceil((fraction * HIGH_BPM - _FLOOR_BPM) / STEP_BPM) + 1
    return (1 - (bpm[:bins] - fraction * rate).abs() / STEP_BPM).clamp_min(0)


@cached_constant
def _comb(device: torch.device, dtype: torch.dtype) -> Tensor:
    """Sums a wide spectrum along all the harmonics of each rate: (bins, rates).

    A harmonic of the stride can be faint in the accelerometer and loud in the PPG.
    """
    bpm, rate = _axes(device, dtype)
    return 0.06 * torch.cos(2 * torch.pi * bpm / rate) * (bpm > rate / 4)


def _axes(device: torch.device, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
    """In bpm, a wide spectrum's bins as a column and the candidate rates as a row."""
    steps = STEP_BPM * torch.arange(_BINS, device=device, dtype=dtype)
    return _FLOOR_BPM + steps[:, None], LOW_BPM + steps[:RATES]


@cached_constant
def _smoother(device: torch.device, dtype: torch.dtype) -> Tensor:
    """A moving Gaussian average, half a second wide, as a matrix."""
    time_s = torch.arange(LENGTH, device=device, dtype=dtype) / _FS
    weight = torch.exp(-0.5 * ((time_s[:, None] - time_s) / 0.5).square().clamp_max(40))
    return weight / weight.sum(0)
