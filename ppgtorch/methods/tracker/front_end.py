"""What the tracker's network is fed: spectra and counts of upstrokes, from the useful channels."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ppgtorch.functional.counting import UpstrokeCount, count_upstrokes, rise_autocorrelation
from ppgtorch.functional.windowing import held, sliding_windows
from ppgtorch.methods.conditioned import FS, Conditioned
from ppgtorch.methods.tracker.planes import (
    SPECTRAL_PLANES,
    ChannelSpectra,
    band_powers,
    channel_spectra,
    combed,
    mixed,
    spectral_planes,
)
from ppgtorch.methods.tracker.rate_features import HIGH_BPM, LOW_BPM, RATES, in_range, rate_spectrum

LEVELS_KEPT = 32
"""Windows of amplitudes that are remembered, which is about a minute."""
LOGITS_AVERAGED = 16
"""A channel is judged by this many windows, since in one alone motion can look like noise."""
THRESHOLDS = (0.42, 0.16)
"""The first passes over a dicrotic wave. The second finds the small beats of fibrillation."""
NEAR_BPM, FAR_BPM = 4.0, 30.0
LIGHT_MOTION_G = 0.02
"""Effort grows with the logarithm of an amplitude above this."""
EFFORT_WINDOWS = (1, 5, 14, LEVELS_KEPT)
"""Effort is averaged over each of these, which tells how long the wearer has moved."""
PAIRING_LAGS = range(3, 10)
"""In samples, from 0.24 to 0.72 s. A second upstroke is a dicrotic wave if it comes early in this
range, and a beat of its own if it comes late."""
STATISTICS = 19
WEAR_STATISTICS = STATISTICS + 11

OFFLINE_CUES = 2

State = dict[str, Tensor]


class Features(NamedTuple):
    """Each tensor is (batch, windows, ...).

    Under a stride, all but `cues` and `channel_weight` are of the anchors only.

    Attributes:
        planes: each of (rates,), for the first layer.
        context: what is known of the window as a whole.
        cues: planes of (rates,) that the last layers see again.
        channel_weight: (channels,), from 0 for a channel of no use to 1 for the best.
        channel_statistics: (channels, statistics), from which that weight was judged.
        channel_power: (channels, rates), the levelled spectrum of each channel.
        wear_statistics: (channels, statistics), the inputs of the wear classifier.
    """

    planes: list[Tensor]
    context: Tensor
    cues: list[Tensor]
    channel_weight: Tensor
    channel_statistics: Tensor | None
    channel_power: Tensor
    wear_statistics: Tensor | None = None

    def at_stride(self, stride: int, ppg: Tensor) -> "Features":
        """For training, what a stride would have given the network for this conditioned PPG."""
        planes, context = [plane[:, ::stride] for plane in self.planes], self.context[:, ::stride]
        return with_offline_cues(self._replace(planes=planes, context=context), ppg)


class FrontEnd(nn.Module):
    """Conditioned windows in, `Features` out. `TrackerShape` describes the arguments."""

    planes, cues = SPECTRAL_PLANES + len(THRESHOLDS) + 1, len(THRESHOLDS)
    context = STATISTICS + 8 + len(EFFORT_WINDOWS) + len(PAIRING_LAGS)
    thresholds: Tensor
    rates_bpm: Tensor

    def __init__(self, level_noise: float, level_lag: int) -> None:
        super().__init__()
        self.level_noise, self.level_lag = level_noise, level_lag
        self.channel_judge = nn.Sequential(
            nn.Linear(2 * STATISTICS + 5, 24), nn.ReLU(), nn.Linear(24, 2)
        )
        self.register_buffer("thresholds", torch.tensor(THRESHOLDS), persistent=False)
        rates_bpm = torch.linspace(LOW_BPM, HIGH_BPM, RATES)
        self.register_buffer("rates_bpm", rates_bpm, persistent=False)

    def initial_state(self, ppg: Tensor) -> State:
        batch, channels = ppg.shape[:2]
        return {
            "levels": ppg.new_zeros(batch, LEVELS_KEPT, 2 * (channels + 1)),
            "channel_logits": ppg.new_zeros(batch, LOGITS_AVERAGED - 1, channels),
            "effort": ppg.new_zeros(batch, LEVELS_KEPT - 1),
        }

    def forward(self, windows: Conditioned, state: State) -> tuple[Features, State]:
        assert windows.motion is not None
        valid, strided = windows.alive.to(windows.ppg.dtype), windows.strided
        spectra, count = channel_spectra(windows), count_upstrokes(windows.ppg, FS, self.thresholds)
        power = in_range(spectra.levelled)
        of_wear = _wear_statistics(windows, spectra, count)
        statistics = of_wear[..., :STATISTICS]

        any_valid = valid.amax(-1, keepdim=True)
        latest = torch.cat([windows.levels, valid, any_valid], dim=-1)
        levels = torch.cat([state["levels"], latest], dim=1)
        amplitudes, were_valid = levels.chunk(2, dim=-1)
        rises = level_rises(amplitudes, were_valid, windows.stride)
        rises = rises - rises.clamp(-self.level_noise, self.level_noise)
        weight, compared, logits = valid, None, state["channel_logits"]
        if valid.shape[-1] > 1:
            compared = _compared(statistics, rises[:, :, :-1], power, strided(valid))
            counted = were_valid[:, 1 - LOGITS_AVERAGED - valid.shape[1] :, :-1]
            useful, logits = self.judge_channels(compared, counted, logits, windows.stride)
            weight = _weights(useful, valid)

        fraction = (weight / weight.sum(-1, keepdim=True).clamp_min(1))[..., None]
        louder = loudness(rises, self.level_lag)
        seen = sliding_windows(were_valid[:, 1:, -1], LEVELS_KEPT, windows.stride)
        effort = 0.4 * (windows.motion.amplitude_g / LIGHT_MOTION_G).log1p()
        effort = torch.cat([state["effort"], (windows.held(effort) * any_valid)[..., 0]], 1)
        of_channels = torch.cat([statistics, louder[:, :, :-1]], dim=-1) * strided(fraction)
        pairing = 4 * rise_autocorrelation(strided(count.slope), PAIRING_LAGS) - 1
        context = torch.cat(
            [
                *(of_channels.sum(2), louder[:, :, -1], windows.motion.weight),
                seen[..., -8:].mean(-1, keepdim=True),
                _recent_means(sliding_windows(effort, LEVELS_KEPT, windows.stride), seen),
                (pairing * strided(fraction * _count_weight(count))).sum(2),
            ],
            dim=-1,
        )
        near, side = self._count_planes(count, fraction, strided)
        spectral = spectral_planes(spectra, strided(weight)).values()
        planes = [*spectral, *map(strided, near), side]
        state = {
            "levels": levels[:, -LEVELS_KEPT:],
            "channel_logits": logits[:, 1 - LOGITS_AVERAGED :],
            "effort": effort[:, 1 - LEVELS_KEPT :],
        }
        features = Features(planes, context, near, weight, compared, power, of_wear)
        return features if windows.stride == 1 else with_offline_cues(features, windows.ppg), state

    def judge_channels(
        self, compared: Tensor, counted: Tensor, earlier: Tensor, stride: int = 1
    ) -> tuple[Tensor, Tensor]:
        """The logit that each channel of each window is useful, and the parts that were averaged.

        One part is averaged over recent windows. The other counts at once, as when motion begins.
        `counted` is 1 where a channel had a signal, in the `earlier` windows and then in these.
        """
        valid = counted[:, earlier.shape[1] :]
        lasting, sudden = held(self.channel_judge(compared), stride, valid.shape[1]).unbind(-1)
        lasting = torch.cat([earlier, lasting * valid], dim=1)
        total, count = (
            sliding_windows(each.mT, LOGITS_AVERAGED, 1).sum(-1).mT for each in (lasting, counted)
        )
        return total / count.clamp_min(1) + sudden, lasting

    def _count_planes(
        self, count: UpstrokeCount, fraction: Tensor, strided: Callable[[Tensor], Tensor]
    ) -> tuple[list[Tensor], Tensor]:
        """Whether a rate is near each counted one, and on which side of the last it lies."""
        weight = (fraction * _count_weight(count))[..., None]
        offset_bpm = self.rates_bpm - 60 * count.rate_hz[..., None]
        near = mixed((NEAR_BPM - offset_bpm.abs()).relu_(), weight * (0.7 / NEAR_BPM))
        side = strided(offset_bpm[..., -1, :]).clamp(-FAR_BPM, FAR_BPM)
        return list(near.unbind(2)), mixed(side, strided(weight[..., 0]) * (0.2 / FAR_BPM)) + 0.2


def with_offline_cues(features: Features, ppg: Tensor) -> Features:
    """Add what a stride hides: each window's own spectrum, and how its neighbours' counts differ."""
    weight = features.channel_weight[..., None]
    power = mixed(rate_spectrum(ppg), weight / weight.sum(2, keepdim=True).clamp_min(1))
    near = pad(features.cues[0], (0, 0, 1, 1))
    cues = [*features.cues, power.add_(1e-6).sqrt_(), near[:, 2:] - near[:, :-2]]
    return features._replace(cues=cues)


def _count_weight(count: UpstrokeCount) -> Tensor:
    """Without skew the polarity is a matter of rounding, and so the count is ignored."""
    return (20 * count.skewness[..., None]).clamp_max(1)


def _statistics(spectra: ChannelSpectra, count: UpstrokeCount) -> Tensor:
    """What tells a pulse from noise in one channel, each of about unit range: (..., statistics)."""
    peakiness = [
        in_range(power).square().mean(-1, keepdim=True)
        for power in (spectra.ppg, spectra.residual, spectra.levelled)
    ]
    bands = [band_powers(spectra.ppg), band_powers(spectra.residual)]
    powers = torch.cat([*peakiness, *bands, 0.1 * spectra.residual_power], dim=-1)
    of_count = [
        (count.rate_hz + 0.2).clamp_max(6).log() * 2 - 1,
        count.ambiguity.clamp_max(1) * 2,
        count.unevenness[..., None] * 8 - 1,
    ]
    return torch.cat(
        [
            0.7 * (powers + 1e-3).log() + 2,
            spectra.burstiness.clamp_min(0.5).log() * 2 - 0.5,
            count.skewness[..., None].clamp_max(3),
            torch.cat(of_count, dim=-1) * _count_weight(count),
        ],
        dim=-1,
    )


def examine_channels(windows: Conditioned) -> Tensor:
    """The wear statistics for a network that has another front end."""
    count = count_upstrokes(windows.ppg, FS, windows.ppg.new_tensor(THRESHOLDS))
    return _wear_statistics(windows, channel_spectra(windows), count)


def _wear_statistics(
    windows: Conditioned, spectra: ChannelSpectra, every_count: UpstrokeCount
) -> Tensor:
    """After `_statistics` come those that tell a living pulse from a machine's steady wave."""
    count = UpstrokeCount(*map(windows.strided, every_count))
    assert windows.motion is not None
    ppg, skewness = windows.strided_ppg, count.skewness[..., None]
    small = [count.unevenness[..., None], skewness, (spectra.burstiness - 1).abs()]
    more = [
        0.4 * band_powers((spectra.ppg + 1e-5).log()) + 2,
        0.7 * (torch.cat(small, dim=-1) + 0.003).log() + 1.5,
        combed(spectra.levelled).amax(-1, keepdim=True),
        in_range(spectra.levelled).amax(-1, keepdim=True),
        (ppg * ppg * ppg).mean(-1, keepdim=True).abs().clamp_max(3),
        windows.motion.weight[..., None].expand_as(skewness),
    ]
    return torch.cat([_statistics(spectra, count), *more], dim=-1)


def _compared(statistics: Tensor, rises: Tensor, power: Tensor, valid: Tensor) -> Tensor:
    """Each channel's statistics and growth, how they differ from the others', and its likeness to them.

    Motion leaves the pulse as it was, so the channel that has grown the least shows it the best.
    """
    valid = valid[..., None]
    others = (valid.sum(2, keepdim=True) - 1).clamp_min(1)

    def with_difference(values: Tensor) -> list[Tensor]:
        return [values, values - ((values * valid).sum(2, keepdim=True) - values) / others]

    direction = power * (power.square().sum(-1, keepdim=True) + 1e-6).rsqrt()
    likeness = (direction * (direction.sum(2, keepdim=True) - direction)).sum(-1, keepdim=True)
    growth = torch.stack([rises.amax(-1), rises.mean(-1)], dim=-1).clamp(-5, 5)
    parts = [*with_difference(statistics), 4 * likeness / others - 2, *with_difference(growth)]
    return torch.cat(parts, dim=-1)


def _weights(logits: Tensor, valid: Tensor) -> Tensor:
    """Each channel's probability of being useful, against the best channel's."""
    probability = logits.clamp(-20, 20).sigmoid() * valid
    relative = probability / probability.amax(-1, keepdim=True).clamp_min(1e-12)
    return ((relative - 0.15) / 0.7).clamp(0, 1)


def _recent_means(effort: Tensor, seen: Tensor) -> Tensor:
    """The mean over the windows that were `seen`, for each of `EFFORT_WINDOWS`: (..., kept) -> (..., 4)."""
    total, count = (
        torch.stack([each[..., -last:].sum(-1) for last in EFFORT_WINDOWS], dim=-1)
        for each in (effort, seen)
    )
    return total / count.clamp_min(1)


def level_rises(levels: Tensor, valid: Tensor, stride: int = 1) -> Tensor:
    """Each log amplitude over those before it, oldest first, and zero where they had no signal.

    (batch, kept + windows, signals) -> (batch, windows, signals, kept)
    """
    spans, counted = (
        sliding_windows(values.mT, LEVELS_KEPT + 1, stride).transpose(1, 2)
        for values in (levels, valid)
    )
    rise = (spans[..., -1:] - spans[..., :-1]) * counted[..., :-1]
    # An accelerometer that is absent has the level of zeros, which is no level to compare with.
    return rise * (rise.abs() < 40)


def loudness(rises: Tensor, lag: int) -> Tensor:
    """The rise over the window `lag` back, the last 16 s and the quietest of late: (..., 3).

    Motion adds to the pulse, so a signal that has grown is one whose strongest ridge is suspect.
    """
    cues = [2 * rises[..., -lag], 1.5 * rises[..., -8:].mean(-1), 0.7 * rises.amax(-1)]
    return 2 * torch.stack(cues, dim=-1).tanh()
