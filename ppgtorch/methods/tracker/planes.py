"""What the tracker sees of a window: several spectra, read at each candidate rate and its multiples."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import linear, pad

from ppgtorch.functional import _routes
from ppgtorch.functional.constants import cached_constant
from ppgtorch.functional.products import project
from ppgtorch.functional.spectra import taper_weights
from ppgtorch.methods.conditioned import FS, LENGTH, Conditioned
from ppgtorch.methods.tracker.rate_features import (
    FLOOR_BPM,
    HIGH_BPM,
    LOW_BPM,
    RATES,
    STEP_BPM,
    TAPER,
    frequency_axes,
    in_range,
    rate_spectrum,
    wide_spectrum,
)

SPECTRAL_PLANES = 25

ENVELOPE_FLOOR = 0.02
"""Of the window's mean power: levelling raises a quiet stretch by a factor of seven at most."""
_SMOOTHER_TAPS = 36
"""Further from its middle, the envelope's moving average is lost in rounding."""
BAND_EDGES_BPM = (36, 90, 220)
COMB_GAIN = 0.06
CONTRAST_BINS = 27
"""The moving average spans 54 bpm, several times the width of a ridge."""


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


def channel_spectra(windows: Conditioned) -> ChannelSpectra:
    assert windows.motion is not None
    residual, motion = windows.motion.residual, windows.motion.power
    residual_power = residual.square().mean(-1, keepdim=True)
    residual = residual * (residual_power + 1e-4).rsqrt()
    # Dividing by the envelope lets the quiet seconds of a window speak as loudly as a jolt.
    envelope = _smoothed(residual.square())
    levelled = residual * (envelope + ENVELOPE_FLOOR).rsqrt()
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
    taper = taper_weights(LENGTH // 2, TAPER, *like)
    taper = taper / taper_weights(LENGTH, TAPER, *like)[margin:-margin]
    padded = pad(torch.cat(list(halves), dim=-2) * taper, (margin, margin))
    power = wide_spectrum(torch.cat([*whole, padded], dim=-2)).split(whole[0].shape[-2], dim=-2)
    return list(power[: len(whole)]), [in_range(each) for each in power[len(whole) :]]


def _smoothed(power: Tensor) -> Tensor:
    smoother = smoothing_matrix(power.device, power.dtype)
    if not _routes.is_exporting():
        return project(power, smoother)
    taps = smoother[:_SMOOTHER_TAPS, 0] / smoother[0, 0]
    return _routes.banded_product(power, taps) * _routes.diagonal(smoother)


def band_powers(spectrum: Tensor) -> Tensor:
    """A wide spectrum's mean in four bands: (..., bins) -> (..., 4)."""
    return linear(spectrum, band_matrix(spectrum.device, spectrum.dtype))


def spectral_planes(spectra: ChannelSpectra, channel_weight: Tensor) -> dict[str, Tensor]:
    """Planes of (batch, windows, rates), whatever the channels' order, gain and polarity.

    `channel_weight` (batch, windows, channels) is 1 for the best channels, and 0 leaves one out.
    """
    channel_weight = channel_weight[..., None]
    mean_weight = channel_weight / channel_weight.sum(-2, keepdim=True).clamp_min(1)

    def pooled(power: Tensor, weight: Tensor = mean_weight) -> Tensor:
        return mixed(power, weight).add_(1e-6).sqrt_()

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
    relative = _local_contrast(level)

    return {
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
        "levelled_comb": combed(level),
        "motion_at_third": _at(motion, 1 / 3),
        "motion_comb": combed(motion),
        "sharpest_channel": sharpest,
        "weakest_channel": weakest,
        "first_half": early,
        "second_half": late,
        "log_residual": compressed(_at(cleaned, 1)),
        "log_motion": compressed(_at(motion, 1)),
        "rate": rate.expand_as(early),
        "contrast": _at(relative, 1),
        "contrast_at_double": _at(relative, 2),
    }


def mixed(values: Tensor, weight: Tensor) -> Tensor:
    """The weighted sum over the channels: (batch, windows, channels, ...) -> (batch, windows, ...)."""
    weighted = values * weight
    return weighted[:, :, 0] if values.shape[2] == 1 else weighted.sum(2)


def _local_contrast(amplitude: Tensor) -> Tensor:
    """A wide spectrum over its moving average, which shows a faint ridge beside loud, slow noise."""
    ends = [amplitude[..., :1], amplitude[..., -1:]]
    before, after = (end.expand(-1, -1, CONTRAST_BINS // 2 + 1) for end in ends)
    total = torch.cat([before, amplitude, after[..., 1:]], dim=-1).cumsum(-1)
    average = (total[..., CONTRAST_BINS:] - total[..., :-CONTRAST_BINS]) / CONTRAST_BINS
    return 0.25 * amplitude / (average + 0.01)


def compressed(amplitude: Tensor) -> Tensor:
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
    picked = spectrum[..., (step * LOW_BPM - FLOOR_BPM) // STEP_BPM :: step][..., :RATES]
    return pad(picked, (0, missing)) if (missing := RATES - picked.shape[-1]) else picked


def combed(spectrum: Tensor) -> Tensor:
    """A wide spectrum summed along the harmonics of each rate: (..., bins) -> (..., rates)."""
    comb = comb_matrix(spectrum.device, spectrum.dtype)
    if not _routes.is_exporting():
        return project(spectrum, comb)
    # Above the lowest bins, where no rate's comb is cut off, it is made of plain cosines.
    bpm, rate = frequency_axes(spectrum.device, spectrum.dtype)
    low = (HIGH_BPM // 4 - FLOOR_BPM) // STEP_BPM + 1
    first, step = (2 * torch.pi * each / rate for each in (bpm[low], STEP_BPM))
    above = _routes.cosine_product(spectrum[..., low:], first, step)
    return spectrum[..., :low] @ comb[:low] + COMB_GAIN * above


@cached_constant
def band_matrix(device: torch.device, dtype: torch.dtype) -> Tensor:
    bpm, _ = frequency_axes(device, dtype)
    band = torch.stack([bpm >= edge for edge in BAND_EDGES_BPM]).sum(0)
    inside = (band == torch.arange(len(BAND_EDGES_BPM) + 1, device=device)).to(dtype)
    return (inside / inside.sum(0)).mT.contiguous()


@cached_constant
def smoothing_matrix(device: torch.device, dtype: torch.dtype) -> Tensor:
    """A moving Gaussian average, half a second wide, as a matrix."""
    time_s = torch.arange(LENGTH, device=device, dtype=dtype) / FS
    weight = torch.exp(-0.5 * ((time_s[:, None] - time_s) / 0.5).square().clamp_max(40))
    return weight / weight.sum(0)


@cached_constant
def _between(fraction: float, device: torch.device, dtype: torch.dtype) -> Tensor:
    """Interpolates a wide spectrum's first bins at a fraction of each rate: (bins, rates).

    A sensor that high-passes makes the second or third harmonic of a slow pulse the strongest.
    """
    bpm, rate = frequency_axes(device, dtype)
    bins = math.ceil((fraction * HIGH_BPM - FLOOR_BPM) / STEP_BPM) + 1
    return (1 - (bpm[:bins] - fraction * rate).abs() / STEP_BPM).clamp_min(0)


@cached_constant
def comb_matrix(device: torch.device, dtype: torch.dtype) -> Tensor:
    """Sums a wide spectrum along all the harmonics of each rate: (bins, rates).

    A harmonic of the stride can be faint in the accelerometer and loud in the PPG.
    """
    bpm, rate = frequency_axes(device, dtype)
    return COMB_GAIN * torch.cos(2 * torch.pi * bpm / rate) * (bpm > rate / 4)
