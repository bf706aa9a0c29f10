"""Augmenting the tracker's examples: a whole batch at a time, on the training device."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import NamedTuple

import torch
from torch import Tensor

from ppgtorch.datasets import disturbances
from ppgtorch.datasets.disturbances import FS, Draws
from ppgtorch.engine.signals import Signals
from ppgtorch.grid import HOP_S, WINDOW_S
from ppgtorch.methods.tracker.rate_features import HIGH_BPM, LOW_BPM

NO_PULSE = 0.0
"""The label of a window in which nothing points to any rate."""
UNIFORM_NUMBERS, NOISE_ROWS = 600, 10
"""What each example must bring for `augment`."""
_FAST_BPM = 185.0


@dataclass(frozen=True)
class Augmentation:
    """The changes that are made to the tracker's examples, each as the fraction that get it.

    Attributes:
        borrowed_motion: the motion of another recording takes the place of its own.
        no_accelerometer, fewer_channels: a sensor is left out.
        other_coupling: borrowed motion reaches the PPG as it would through another strap.
        following_effort: the pulse rises and falls with the effort of the borrowed motion. This
            and `other_coupling` are fractions of the examples with borrowed motion.
        noise, jolts, glitches: coloured noise, decaying steps, or periodic spikes are added.
        accelerometer_noise: white noise is added to the accelerometer.
        high_pass, low_pass, turned_phase: the PPG goes through another sensor's filters.
        slow_sampling: it is sampled at 10 to 16 Hz without a filter, and so aliases.
        swinging_rate, jump, extreme_rate: the heart rate oscillates, changes suddenly, or is very
            low or very high.
        fading_pulse, pulse_lost: the pulse's amplitude wanders, or it vanishes for a stretch.
        reflected_wave: each beat gets an echo, which strengthens the second harmonic.
        gap: a stretch of samples is missing.
        useless_channel: the last channel holds no pulse.
        poorer_channels: all channels but the first show far more motion, as red and infrared do
            beside green.
        buried_pulse: borrowed motion is several times as strong. A fraction of those examples.
        deep_breathing: breaths swell the light by about as much as the pulse does, or more.
        bigeminy: every second beat of a real pulse comes early.
        smooth_pulse: a wave of two or three harmonics, mostly a slow one, takes the pulse's place.
        no_gravity: the logger has filtered it out of the accelerometer.

    Example:
        >>> from ppgtorch.datasets import Augmentation, PpgDataset
        >>> always_with_acc = Augmentation(no_accelerometer=0)
        >>> dataset = PpgDataset({"simulate": {"recordings": 2}}, augment=always_with_acc)
    """

    borrowed_motion: float = 0.5
    no_accelerometer: float = 0.3
    fewer_channels: float = 0.3
    other_coupling: float = 0.5
    noise: float = 0.3
    jolts: float = 0.12
    high_pass: float = 0.25
    swinging_rate: float = 0.2
    pulse_lost: float = 0.15
    jump: float = 0.08
    gap: float = 0.06
    extreme_rate: float = 0.14
    low_pass: float = 0.12
    slow_sampling: float = 0.12
    fading_pulse: float = 0.15
    useless_channel: float = 0.15
    accelerometer_noise: float = 0.25
    glitches: float = 0.04
    following_effort: float = 0.75
    reflected_wave: float = 0.2
    turned_phase: float = 0.15
    poorer_channels: float = 0.25
    buried_pulse: float = 0.15
    deep_breathing: float = 0.15
    bigeminy: float = 0.08
    no_gravity: float = 0.12
    smooth_pulse: float = 0.07

    @classmethod
    def none(cls) -> "Augmentation":
        return cls(*[0.0] * len(fields(cls)))


class Augmented(NamedTuple):
    """Attributes:
    ppg, acc: (batch, 3, time). An absent channel is NaN, and an absent accelerometer zero.
    hr_bpm: (batch, windows); NaN where unknown, and `NO_PULSE` where noise has drowned all.
    useless: (batch, 3), the channels that hold no pulse.
    gravity: (batch, 3, 1), which the accelerometer would feel beside `acc`.
    """

    ppg: Tensor
    acc: Tensor
    hr_bpm: Tensor
    useless: Tensor
    gravity: Tensor

    def signals(self) -> Signals:
        return Signals(self.ppg, FS, acc=self.acc + self.gravity)


def augment(batch: Mapping[str, Tensor], fractions: Augmentation) -> Augmented:
    """Put the pulse and the motion of a batch of `Mixtures` together, as some sensor might."""
    draws = Draws(batch["uniform"], batch["white"])
    present = (batch["pulse"] + batch["motion"]).isfinite()
    pulse, motion, acc = (batch[name].nan_to_num() for name in ("pulse", "motion", "acc"))
    bare, recoupled = (batch[name][:, None, None] for name in ("bare", "recoupled"))

    strength = (draws.uniform() * torch.where(bare, 1.0, 2.2) - 0.3).exp()
    motion = torch.where(recoupled, disturbances.recouple(draws, motion, acc) * strength, motion)
    borrowed = batch["borrowed"][:, None, None]
    buried = borrowed & ~bare & draws.chosen(fractions.buried_pulse)
    motion = motion * torch.where(buried, draws.log_uniform(2, 8), 1.0)
    ambient, poorer = motion * borrowed, draws.chosen(fractions.poorer_channels)
    pulse, motion, present = (
        torch.where(poorer, *pair)
        for pair in zip(
            _poorer_channels(draws, pulse, motion, present, acc),
            (pulse, motion, present),
            strict=True,
        )
    )
    noise = disturbances.noise(draws, motion)
    breaths = disturbances.breathing(draws, motion, batch["hr_bpm"]) * draws.log_uniform(0.5, 4)
    # The breathing of a very fast heart lies at the rate of a slow one.
    is_fast = (batch["hr_bpm"] > _FAST_BPM).any(-1)[:, None, None]
    motion = motion + breaths * (draws.uniform() < fractions.deep_breathing * (1 + 2 * is_fast))
    motion = motion + noise * draws.log_uniform(0.12, 5) * draws.chosen(fractions.noise)
    motion = motion + disturbances.jolts(draws, motion) * draws.chosen(fractions.jolts)
    fading = disturbances.wander(draws, pulse, 6) * draws.chosen(fractions.fading_pulse)
    pulse = pulse * (0.45 * fading).exp()

    lost, lost_windows = _stretch(
        draws, pulse, fractions.pulse_lost, 20.0, 4 * pulse.shape[-1] / FS
    )
    # What the split left of a recording's own pulse in its motion must be drowned.
    drowned = draws.chosen(0.4) | ~batch["pure"][:, None, None]
    hiss = noise * torch.where(drowned, 30.0, 0.3)
    # Where motion can be seen, a lost pulse keeps its label, and the tracker learns what to expect.
    hr_bpm = batch["hr_bpm"]
    unknowable = (drowned & bare)[:, 0] | (hr_bpm < LOW_BPM) | (hr_bpm > HIGH_BPM)
    hr_bpm = torch.where(unknowable & (lost_windows > 0.5), torch.nan, hr_bpm)
    hr_bpm = torch.where(unknowable & (lost_windows > 0.95), NO_PULSE, hr_bpm)
    light = torch.where(lost, hiss, pulse) + motion
    # Only their steep upstrokes tell paired beats from single ones, so those must stay.
    ppg = torch.where(batch["paired"][:, None, None], light, _sense(draws, light, fractions))

    ppg, present, useless = _add_useless_channel(draws, ppg, present, ambient, fractions)
    present = present & ~_stretch(draws, ppg, fractions.gap, 0.5, 30.0)[0]
    acc, gravity = _accelerometer(draws, acc, bare, batch["in_g"][:, None, None], fractions)
    return Augmented(torch.where(present, ppg, torch.nan), acc, hr_bpm, useless, gravity)


def _poorer_channels(
    draws: Draws, pulse: Tensor, motion: Tensor, present: Tensor, acc: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """The first channel beside others that share a far larger artifact, and so agree with each other."""
    others = motion.shape[1] - 1
    own = motion[:, :1]
    size = own.square().mean(-1, keepdim=True).sqrt()
    shared = disturbances.unit_power(disturbances.recouple(draws, own, acc)) * size
    artifact = shared + draws.normal(0.35, (others, 1)) * own
    artifact = artifact * draws.log_uniform(1.5, 12) * draws.log_uniform(0.7, 1.5, (others, 1))
    noise = disturbances.noise(draws, motion)[:, 1:] * draws.log_uniform(0.05, 1.5)
    first = pulse[:, :1]
    return (
        first.expand_as(pulse),
        torch.cat([own, artifact + noise], dim=1),
        present[:, :1] & (present | draws.chosen(0.7)),
    )


def _accelerometer(
    draws: Draws, acc: Tensor, bare: Tensor, in_g: Tensor, fractions: Augmentation
) -> tuple[Tensor, Tensor]:
    """Its motion and its gravity. One that is dead gives its noise alone."""
    size = acc.square().mean((1, 2), keepdim=True).sqrt().clamp_min(0.01)
    noise = draws.white(3) * size * draws.log_uniform(0.01, 0.5)
    # Gravity lies along an axis, since no more than its size counts. A filter leaves a trace of it.
    down = (torch.arange(3, device=acc.device) == 2)[:, None]
    kept = in_g & ~draws.chosen(fractions.no_gravity)
    trace = draws.log_uniform(0.001, 0.05) * draws.chosen(0.5)
    gravity = down * torch.where(kept, draws.log_uniform(0.75, 1.25), trace)
    return acc * ~bare + noise * draws.chosen(fractions.accelerometer_noise), gravity


def _sense(draws: Draws, ppg: Tensor, fractions: Augmentation) -> Tensor:
    """Pass the light through a sensor's filters, sampling and faults."""
    high, low = draws.chosen(fractions.high_pass), draws.chosen(fractions.low_pass)
    response = torch.where(high, disturbances.high_pass_response(draws, ppg), 1.0)
    response = response * torch.where(low, disturbances.low_pass_response(draws, ppg), 1.0)
    turn = draws.uniform(0, torch.pi) * draws.chosen(fractions.turned_phase)
    ppg = disturbances.filtered(ppg, response * torch.polar(torch.ones_like(turn), turn))
    slow = draws.chosen(fractions.slow_sampling)
    ppg = torch.where(slow, disturbances.sampled_slowly(draws, ppg), ppg)
    return ppg + disturbances.glitches(draws, ppg) * draws.chosen(fractions.glitches)


def _add_useless_channel(
    draws: Draws, ppg: Tensor, present: Tensor, ambient: Tensor, fractions: Augmentation
) -> tuple[Tensor, Tensor, Tensor]:
    """Give the last channel noise, or light that shows the motion and no pulse."""
    noise = disturbances.noise(draws, ppg[:, :1])
    light = noise + ambient[:, :1] * draws.log_uniform(0.5, 20) * draws.chosen(0.4)
    is_last = torch.arange(ppg.shape[1], device=ppg.device)[:, None] == ppg.shape[1] - 1
    useless = is_last & draws.chosen(fractions.useless_channel)
    present = torch.where(useless, present[:, :1], present)
    return torch.where(useless, light, ppg), present, useless[..., 0]


def _stretch(
    draws: Draws, like: Tensor, probability: float, shortest_s: float, longest_s: float
) -> tuple[Tensor, Tensor]:
    """A random stretch of some examples: its samples, and the fraction of each window in it."""
    time_s = torch.arange(like.shape[-1], device=like.device, dtype=like.dtype) / FS
    centre_s = time_s[int(WINDOW_S * FS) // 2 :: int(HOP_S * FS)][:-1]
    half_s = torch.where(
        draws.chosen(probability), draws.log_uniform(shortest_s, longest_s) / 2, -9
    )
    middle_s = draws.uniform(0, like.shape[-1] / FS)
    inside = 0.5 + (half_s - (centre_s - middle_s).abs()) / WINDOW_S
    return (time_s - middle_s).abs() < half_s, inside[:, 0].clamp(0, 1)
