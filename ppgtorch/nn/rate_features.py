"""What the tracker sees of a window: several spectra, read at each candidate rate and its multiples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Final, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ppgtorch.functional import _routes
from ppgtorch.functional.constants import cached_constant
from ppgtorch.functional.products import project
from ppgtorch.functional.regression import lagged, regress_out
from ppgtorch.functional.spectra import power_spectrum, taper_weights
from ppgtorch.grid import WINDOW_S

LOW_BPM, HIGH_BPM, STEP_BPM = 30, 220, 2
RATES = (HIGH_BPM - LOW_BPM) // STEP_BPM + 1
LENGTH = 100
FEATURES = 24

_MAX_LAG = 2
_MOTION_RIDGE = 0.006
"""Keeps the accelerometer's weak directions, which are mostly its noise, out of the fit."""
_ENVELOPE_FLOOR = 0.02
"""Of the window's mean power: levelling raises a quiet stretch by a factor of seven at most."""
_SMOOTHER_TAPS = 36
"""Further from its middle, the envelope's moving average is lost in rounding."""
_COMB_GAIN = 0.06
FS = LENGTH / WINDOW_S
_CONTRAST_BINS = 27
"""The moving average spans 54 bpm, several times the width of a ridge."""
_BAND_EDGES_BPM = (36, 90, 220)
_FLOOR_BPM, _TOP_BPM = 14, 2 * HIGH_BPM
_BINS = (_TOP_BPM - _FLOOR_BPM) // STEP_BPM + 1
_WIDE: Final = (FS, _FLOOR_BPM / 60, _TOP_BPM / 60, _BINS, "tukey")
_NARROW: Final = (FS, LOW_BPM / 60, HIGH_BPM / 60, RATES, "tukey")


class Motion(NamedTuple):
    """What an accelerometer says of each window. Each tensor is (batch, windows, ...).

    Attributes:
        weight: (1,), from 0 where the accelerometer is absent or shows only noise, to 1.
        residual: (channels, 100), the PPG less what the motion explains.
        power: (bins,), the axes' mean wide spectrum, times the weight; None without axes.
    """

    weight: Tensor
    residual: Tensor
    power: Tensor | None


@dataclass(frozen=True)
class Conditioned:
    """Windows that are band-limited and at unit power.

    Attributes:
        ppg: (batch, windows, channels, 100); zeros where a channel is not alive.
        alive: (batch, windows, channels).
        acc: (batch, windows, axes, 100).
        levels: (batch, windows, channels + 1), the log amplitudes that each channel and the
            accelerometer had.
        motion: from front end 2 on, which weighs the accelerometer before it uses it.
        stride: with 2, `acc` and `motion` are of every second window only, from the first on.
    """

    ppg: Tensor
    alive: Tensor
    acc: Tensor | None
    levels: Tensor
    motion: Motion | None = None
    stride: int = 1

    def strided(self, values: Tensor) -> Tensor:
        """Of values for every window, those of the windows that `acc` and `motion` are given for."""
        return values if self.stride == 1 else values[:, :: self.stride]

    @cached_property
    def strided_ppg(self) -> Tensor:
        return self.strided(self.ppg).contiguous()

    @property
    def explained(self) -> Tensor | None:
        """The part of `strided_ppg` that the weighed accelerometer explains."""
        if self.motion is None or self.acc is None:
            return None
        return self.strided_ppg - self.motion.residual


def stride_of(front_end: int, causal: bool) -> int:
    """Offline, front end 3 analyses every second window, since neighbours share most samples."""
    return 2 if front_end > 2 and not causal else 1


class ChannelSpectra(NamedTuple):
    """Power spectra of each window. All but `motion` are (batch, windows, channels, ...).

    Attributes:
        ppg, residual, levelled: wide spectra of the PPG, of what motion leaves of it, and of that
            divided by its envelope, each at unit power.
        halves: spectra of the first and second half of the levelled window, at each rate.
        motion: the accelerometer's wide spectrum, (batch, windows, bins).
        residual_power: the fraction of the power that motion does not explain.
        burstiness: the mean square of the envelope, which is 1 for a steady signal.
    """

    ppg: Tensor
    residual: Tensor
    levelled: Tensor
    halves: list[Tensor]
    motion: Tensor | None
    residual_power: Tensor
    burstiness: Tensor


def without_motion(windows: Conditioned) -> Tensor:
    """The PPG less a fit of the accelerometer at five lags: (batch, windows, channels, 100)."""
    if windows.acc is None:
        return windows.strided_ppg
    return regress_out(windows.strided_ppg, lagged(windows.acc, _MAX_LAG), ridge=_MOTION_RIDGE)


def rate_spectrum(signal: Tensor) -> Tensor:
    """Power at each candidate rate: (..., 100) -> (..., rates)."""
    return power_spectrum(signal, *_NARROW)


def wide_spectrum(signal: Tensor) -> Tensor:
    """Power from below half the slowest rate to twice the fastest: (..., 100) -> (..., bins)."""
    return power_spectrum(signal, *_WIDE)


def in_range(spectrum: Tensor) -> Tensor:
    """The part of a wide spectrum that lies at the candidate rates: (..., bins) -> (..., rates)."""
    return _at(spectrum, 1)


def band_powers(spectrum: Tensor) -> Tensor:
    """A wide spectrum's mean in four bands: (..., bins) -> (..., 4)."""
    return project(spectrum, _bands(spectrum.device, spectrum.dtype))


def channel_spectra(windows: Conditioned) -> ChannelSpectra:
    if windows.motion is not None:
        _, residual, motion = windows.motion
    else:
        residual = without_motion(windows)
        motion = None if windows.acc is None else wide_spectrum(windows.acc).mean(-2)
    residual_power = residual.square().mean(-1, keepdim=True)
    residual = residual * (residual_power + 1e-4).rsqrt()
    # Dividing by the envelope lets the quiet seconds of a window speak as loudly as a jolt.
    envelope = _smoothed(residual.square())
    levelled = residual * (envelope + _ENVELOPE_FLOOR).rsqrt()
    whole = [windows.strided_ppg, levelled, *([] if windows.acc is None else [residual])]
    (ppg, levelled, *cleaned), halves = _spectra(whole, levelled.chunk(2, dim=-1))
    return ChannelSpectra(
        ppg,
        cleaned[0] if cleaned else ppg,
        levelled,
        halves,
        motion,
        residual_power,
        envelope.square().mean(-1, keepdim=True),
    )


def _spectra(whole: list[Tensor], halves: Sequence[Tensor]) -> tuple[list[Tensor], list[Tensor]]:
    """The wide spectra of whole windows, and the spectra of half windows at each rate."""
    if not _routes.is_exporting():
        return [wide_spectrum(each) for each in whole], [rate_spectrum(half) for half in halves]
    # A graph takes them all at once, from one table. A half lies where the wide taper is flat.
    like, margin = (whole[0].device, whole[0].dtype), LENGTH // 4
    taper = taper_weights(LENGTH // 2, _NARROW[-1], *like)
    taper = taper / taper_weights(LENGTH, _WIDE[-1], *like)[margin:-margin]
    padded = pad(torch.cat(list(halves), dim=-2) * taper, (margin, margin))
    power = wide_spectrum(torch.cat([*whole, padded], dim=-2)).split(whole[0].shape[-2], dim=-2)
    return list(power[: len(whole)]), [in_range(each) for each in power[len(whole) :]]


def spectral_planes(
    spectra: ChannelSpectra, channel_weight: Tensor, contrast: bool
) -> list[Tensor]:
    """`FEATURES` planes (batch, windows, rates), whatever the channels' order, gain and polarity.

    `channel_weight` (batch, windows, channels) is 1 for the best channels, and 0 leaves one out.
    With `contrast`, two planes of the residual's local contrast take the place of the PPG's logarithm.
    """
    channel_weight = channel_weight[..., None]
    mean_weight = channel_weight / channel_weight.sum(-2, keepdim=True).clamp_min(1)

    def pooled(power: Tensor, weight: Tensor = mean_weight) -> Tensor:
        return (power * weight).sum(-2).add_(1e-6).sqrt_()

    raw, cleaned, level = pooled(spectra.ppg), pooled(spectra.residual), pooled(spectra.levelled)
    motion = torch.full_like(raw, 1e-3)
    if spectra.motion is not None:
        motion = (spectra.motion + 1e-6).sqrt()

    by_channel = in_range(spectra.levelled)
    peakiness = by_channel.square().mean(-1, keepdim=True).square() * channel_weight
    sharpest = pooled(by_channel, peakiness / (peakiness.sum(-2, keepdim=True) + 1e-12))
    # No power reaches 4, so adding that to a channel keeps it from being the weakest.
    left_out = (4 - 8 * channel_weight).clamp_min(0)
    weakest = ((by_channel + left_out).amin(-2).clamp_max(4) + 1e-6).sqrt()
    early, late = (pooled(half) for half in spectra.halves)
    rate = torch.linspace(-0.5, 0.5, RATES, device=raw.device, dtype=raw.dtype)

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
        "levelled_comb": _combed(level),
        "motion_at_third": _at(motion, 1 / 3),
        "motion_comb": _combed(motion),
        "sharpest_channel": sharpest,
        "weakest_channel": weakest,
        "first_half": early,
        "second_half": late,
        "log_ppg": _compressed(_at(raw, 1)),
        "log_residual": _compressed(_at(cleaned, 1)),
        "log_motion": _compressed(_at(motion, 1)),
        "rate": rate.expand_as(early),
    }
    if contrast:
        relative = _local_contrast(level)
        del planes["log_ppg"]
        planes |= {"contrast": _at(relative, 1), "contrast_at_double": _at(relative, 2)}
    return list(planes.values())


def _local_contrast(amplitude: Tensor) -> Tensor:
    """A wide spectrum over its moving average, which shows a faint ridge beside loud, slow noise."""
    ends = [amplitude[..., :1], amplitude[..., -1:]]
    before, after = (end.expand(-1, -1, _CONTRAST_BINS // 2 + 1) for end in ends)
    total = torch.cat([before, amplitude, after[..., 1:]], dim=-1).cumsum(-1)
    average = (total[..., _CONTRAST_BINS:] - total[..., :-_CONTRAST_BINS]) / _CONTRAST_BINS
    return 0.25 * amplitude / (average + 0.01)


def _compressed(amplitude: Tensor) -> Tensor:
    """The logarithm of an amplitude, scaled to the range of the other features."""
    return 0.25 * (amplitude + 0.01).log() + 0.6


def _at(spectrum: Tensor, multiple: float) -> Tensor:
    """A wide spectrum at a multiple of each candidate rate, and zero past its end."""
    if multiple < 1:
        between = _between(multiple, spectrum.device, spectrum.dtype)
        if _routes.is_exporting():
            return _routes.sparse_product(spectrum, between, 2)
        return project(spectrum[..., : len(between)].contiguous(), between)
    step = int(multiple)
    picked = spectrum[..., (step * LOW_BPM - _FLOOR_BPM) // STEP_BPM :: step][..., :RATES]
    return pad(picked, (0, missing)) if (missing := RATES - picked.shape[-1]) else picked


def _combed(spectrum: Tensor) -> Tensor:
    comb = _comb(spectrum.device, spectrum.dtype)
    if not _routes.is_exporting():
        return project(spectrum, comb)
    # Above the lowest bins, where no rate's comb is cut off, it is made of plain cosines.
    bpm, rate = _axes(spectrum.device, spectrum.dtype)
    low = (HIGH_BPM // 4 - _FLOOR_BPM) // STEP_BPM + 1
    first, step = (2 * torch.pi * each / rate for each in (bpm[low], STEP_BPM))
    above = _routes.cosine_product(spectrum[..., low:], first, step)
    return spectrum[..., :low] @ comb[:low] + _COMB_GAIN * above


def _smoothed(power: Tensor) -> Tensor:
    smoother = _smoother(power.device, power.dtype)
    if not _routes.is_exporting():
        return project(power, smoother)
    taps = smoother[:_SMOOTHER_TAPS, 0] / smoother[0, 0]
    return _routes.banded_product(power, taps) * _routes.diagonal(smoother)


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
    return _COMB_GAIN * torch.cos(2 * torch.pi * bpm / rate) * (bpm > rate / 4)


@cached_constant
def _bands(device: torch.device, dtype: torch.dtype) -> Tensor:
    bpm, _ = _axes(device, dtype)
    band = torch.stack([bpm >= edge for edge in _BAND_EDGES_BPM]).sum(0)
    inside = (band == torch.arange(len(_BAND_EDGES_BPM) + 1, device=device)).to(dtype)
    return inside / inside.sum(0)


def _axes(device: torch.device, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
    """In bpm, a wide spectrum's bins as a column and the candidate rates as a row."""
    steps = STEP_BPM * torch.arange(_BINS, device=device, dtype=dtype)
    return _FLOOR_BPM + steps[:, None], LOW_BPM + steps[:RATES]


@cached_constant
def _smoother(device: torch.device, dtype: torch.dtype) -> Tensor:
    """A moving Gaussian average, half a second wide, as a matrix."""
    time_s = torch.arange(LENGTH, device=device, dtype=dtype) / FS
    weight = torch.exp(-0.5 * ((time_s[:, None] - time_s) / 0.5).square().clamp_max(40))
    return weight / weight.sum(0)
