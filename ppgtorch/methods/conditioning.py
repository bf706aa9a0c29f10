"""Preparing windows for the tracker, the segmenter and the ridge baseline."""

from dataclasses import replace

import torch
from torch import Tensor

from ppgtorch.engine.signals import Signals, without_gaps
from ppgtorch.functional.chunking import in_chunks, where_needed
from ppgtorch.functional.glitches import remove_glitches
from ppgtorch.functional.windowing import held, sliding_windows
from ppgtorch.grid import HOPS_PER_WINDOW
from ppgtorch.methods.conditioned import LENGTH, Conditioned, Motion, without_motion
from ppgtorch.methods.tracker.rate_features import in_range, wide_spectrum

BAND_HZ = (0.4, 6.0)

_DESPIKED_AT_ONCE = 200_000
"""Samples, so that the many passes over them stay in the CPU's cache."""
MOVING_G = (0.010, 0.016)
"""Between these amplitudes over gravity an accelerometer fades in. The heartbeat alone shakes a
resting one by up to 5 mg an axis, and a fit of that would remove the pulse."""
BEYOND_GRAVITY = (3.5, 6.0)
"""No wrist moves by so many times gravity, so between these it is taken to have been filtered out."""
DIAGONAL, WITHIN_OFFSET = (0.96, 0.98), (0.15, 0.08)
"""Between these squared cosines, the axes' means are so alike that they may be the offset of
unsigned counts and not gravity. That is many times gravity, so the motion must be small against it."""
PEAKINESS = (2.7, 3.5)
"""An axis's mean squared power over its squared mean power is 2 for white noise. Between these
values the accelerometer fades in."""
EXPLAINED = (0.5, 0.65)
"""It also fades in as it explains this much of a PPG channel. Noise explains about a sixth."""
COVARIANCE = (0.035, 0.06)
"""Or as its axes move together: the sum of their squared covariances, which noise keeps near 0.01."""


def condition(signals: Signals, stride: int = 1, despiked: Tensor | None = None) -> Conditioned:
    """Remove glitches, band-limit and scale every window, and weigh the accelerometer.

    A caller that has `without_glitches` already passes it as `despiked`. The accelerometer is
    conditioned for one window in each `stride`.
    """
    samples = without_glitches(signals) if despiked is None else despiked
    windows = band_limited(signals, samples, stride)
    return replace(windows, motion=weigh_motion(signals, windows))


def band_limited(signals: Signals, samples: Tensor, stride: int = 1) -> Conditioned:
    """Band-limit and scale every window from its own samples, so that rate and units drop out.

    `samples` take the place of the PPG of `signals`.
    """
    alive = signals.alive(signals.ppg)
    ppg, levels = _unit_power(signals.band(samples, alive, BAND_HZ, LENGTH))
    acc, acc_level = None, torch.zeros_like(levels[..., 0])
    if signals.acc is not None:
        acc, acc_level = _axes(signals, stride)
        acc_level = held(acc_level, stride, signals.count)
    levels = torch.cat([levels, acc_level[..., None]], dim=-1)
    return Conditioned(ppg, alive, acc, levels, stride=stride)


def without_glitches(signals: Signals) -> Tensor:
    """The PPG's whole hops, each cleaned from its own samples, with gaps as zeros."""
    hop = signals.hop
    whole = signals.ppg[..., : signals.ppg.shape[-1] // hop * hop]
    hops = whole.unflatten(-1, (-1, hop))

    def step(part: slice) -> Tensor:
        return remove_glitches(without_gaps(hops[:, :, part]), signals.fs)

    return in_chunks(step, hops, 2, max(_DESPIKED_AT_ONCE // hop, 1)).flatten(-2)


def weigh_motion(signals: Signals, windows: Conditioned) -> Motion:
    """Take the motion out of the PPG, as far as the accelerometer moves and shows more than noise."""
    ppg, level = windows.strided_ppg, windows.strided(windows.levels[..., -1])
    if signals.acc is None or windows.acc is None:
        none = torch.zeros_like(level)[..., None]
        return Motion(none, ppg, None, none)
    amplitude_g, has_gravity = over_gravity(level, _means(signals, windows.stride))
    moving = torch.maximum(ramp(amplitude_g, *MOVING_G), 1 - has_gravity)
    weight, fit, power = where_needed(_fit_motion, moving > 0, ppg, windows.acc)
    weight, amplitude_g = (weight * moving)[..., None], (amplitude_g * has_gravity)[..., None]
    return Motion(weight, ppg - weight[..., None] * fit, weight * power, weight * amplitude_g)


def motion_in_g(signals: Signals) -> Tensor:
    """Each window's amplitude of motion, or 0 if gravity is unknown: (batch, windows)."""
    amplitude_g, has_gravity = over_gravity(_axes(signals, 1)[1], _means(signals, 1))
    return amplitude_g * has_gravity


def over_gravity(level: Tensor, means: Tensor) -> tuple[Tensor, Tensor]:
    """A motion's amplitude in g, and from 0 to 1 whether the axes' `means` (..., axes) are gravity.

    `level` (...) is the logarithm of the motion's root mean square over all axes.
    """
    direction, gravity_level = _unit_power(means)
    amplitude_g = (level - gravity_level).clamp_max(2).exp()
    may_be_offset = ramp(direction.mean(-1).clamp_min(0).square(), *DIAGONAL)
    may_be_offset = may_be_offset * ramp(amplitude_g, *WITHIN_OFFSET)
    return amplitude_g, 1 - torch.maximum(may_be_offset, ramp(amplitude_g, *BEYOND_GRAVITY))


def _axes(signals: Signals, stride: int) -> tuple[Tensor, Tensor]:
    """The accelerometer's windows at unit power, and the logarithm of their amplitude."""
    assert signals.acc is not None
    axes = signals.band(signals.acc, signals.complete(signals.acc), BAND_HZ, LENGTH, stride)
    # One scale for all axes, so that turning the sensor changes nothing.
    joint, level = _unit_power(axes.flatten(-2))
    return joint.reshape(axes.shape), level


def _means(signals: Signals, stride: int) -> Tensor:
    """Of the accelerometer's windows: (batch, windows, axes)."""
    assert signals.acc is not None
    hops = signals.acc[..., : (signals.count + HOPS_PER_WINDOW - 1) * signals.hop]
    by_hop = hops.unflatten(-1, (-1, signals.hop)).mean(-1)
    return without_gaps(sliding_windows(by_hop, HOPS_PER_WINDOW, stride).mean(-1)).mT


def _fit_motion(ppg: Tensor, acc: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """How far the accelerometer shows more than noise, its fit of the PPG, and its mean spectrum.

    At unit power a dead accelerometer is as loud as a shaken one. But its spectrum is flat, its axes
    are independent, and it explains little of the PPG.
    """
    power = wide_spectrum(acc)
    by_axis = in_range(power)
    peakiness = by_axis.square().mean(-1).sum(-1) / (by_axis.mean(-1).square().sum(-1) + 1e-12)
    fit = ppg - without_motion(ppg, acc)
    explained = fit.square().mean(-1).amax(-1)
    products = (acc @ acc.mT / (LENGTH * acc.shape[-2])).square()
    apart = 1 - torch.eye(products.shape[-1], device=products.device, dtype=products.dtype)
    covariance = (products * apart).sum((-2, -1))
    signs = ramp(peakiness, *PEAKINESS), ramp(explained, *EXPLAINED)
    weight = torch.maximum(torch.maximum(*signs), ramp(covariance, *COVARIANCE))
    return weight, fit, power.mean(-2)


def ramp(values: Tensor, low: float, high: float) -> Tensor:
    """From 0 at `low` to 1 at `high`."""
    return ((values - low) / (high - low)).clamp(0, 1)


def _unit_power(signal: Tensor) -> tuple[Tensor, Tensor]:
    """A signal at unit power, and the logarithm of its amplitude. Zeros stay zeros."""
    # Scaling by the mean magnitude first keeps the squares inside float32's range.
    size = signal.abs().mean(-1, keepdim=True).clamp_min(1e-30)
    scaled = signal / size
    amplitude = scaled.square().mean(-1, keepdim=True).clamp_min(1e-6).sqrt()
    return scaled / amplitude, (size * amplitude).log().squeeze(-1)
