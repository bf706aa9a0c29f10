"""TSCM (Hsu and others): remove motion by MSSA, then count revolutions in a trajectory space."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from ppgtorch.engine.estimate import Estimate, State
from ppgtorch.engine.method import Method
from ppgtorch.engine.overlap_add import replace_samples
from ppgtorch.engine.signals import Signals
from ppgtorch.functional.bands import band_limit
from ppgtorch.functional.chunking import in_chunks
from ppgtorch.functional.constants import cached_constant
from ppgtorch.functional.demodulation import instantaneous_frequency, sliding_projection
from ppgtorch.functional.eigen import leading_eigenpairs
from ppgtorch.functional.filters import odd_length
from ppgtorch.functional.hankel import diagonal_average, hankel
from ppgtorch.functional.particles import MODULUS, advance, seeds, systematic_draws
from ppgtorch.functional.peaks import highest_peaks
from ppgtorch.functional.smoothing import savitzky_golay
from ppgtorch.functional.spectra import power_spectrum
from ppgtorch.functional.windowing import sliding_windows, standardize
from ppgtorch.grid import WINDOW_S
from ppgtorch.settings import require_positive

_FS = 25
_LENGTH = _FS * WINDOW_S
_SLOW_FS = _FS / 2
_CLUSTER_STEP_BPM = 10
_CPU_WINDOWS = 48
"""The CPU takes so many at a time, whose matrices then stay in its cache."""


@dataclass(frozen=True)
class TscmSettings:
    """
    Attributes:
        smooth_s, trend_s: the two Savitzky-Golay filters.
        max_lag_s: the furthest that alignment shifts a channel.
        lags_s, rank: MSSA's embedding M, and the components that are looked at.
        motion_weight: the accelerometer's amplitude in the joint signal, against the PPG's.
        motion_ratio: a component is half removed at this eigenvalue ratio of the accelerometer.
        trajectory_s: N, the length of a projection.
        kalman_ratio: the Kalman filter's process noise over its measurement noise.
        readings: the most angular velocities that are tried in a window.
        step_bpm, reading_bpm: the particle filter's process and measurement noise; the paper's
            are 3 and 5.
        floor: the likelihood of a rate that no reading supports.
        regain: the probability that the track is lost, and a reading is right.
    """

    smooth_s: float = 0.25
    trend_s: float = 3.0
    max_lag_s: float = 0.12
    lags_s: float = 4.0
    rank: int = 24
    motion_weight: float = 2.0
    motion_ratio: float = 0.25
    trajectory_s: float = 2.0
    kalman_ratio: float = 0.05
    low_bpm: float = 30.0
    high_bpm: float = 200.0
    readings: int = 8
    particles: int = 400
    step_bpm: float = 4.0
    reading_bpm: float = 2.0
    floor: float = 0.05
    regain: float = 1e-9
    seed: int = 1

    def __post_init__(self) -> None:
        most = {"smooth_s": 1, "trend_s": 7, "max_lag_s": 1, "lags_s": 5, "trajectory_s": 7}
        require_positive(self, ("low_bpm", "high_bpm"), rank=36, readings=20, high_bpm=300, **most)


class Tscm(Method):
    """Heart rate and the PPG less its regular motion, from PPG and an accelerometer."""

    name = "tscm"
    inputs, required = ("ppg", "acc"), ("acc",)
    outputs = ("hr_bpm", "signal")
    Settings = TscmSettings
    context_s = 120.0
    window_bytes = (117e3, 2e3)

    def initial_state(self, signals: Signals) -> State:
        count = self.settings.particles
        return {
            "particles": signals.ppg.new_zeros(signals.ppg.shape[0], count),
            "weights": signals.ppg.new_zeros(signals.ppg.shape[0], count),
            "random": seeds(2 * count + 1, self.settings.seed, signals.ppg),
        }

    def estimate(self, signals: Signals, state: State) -> tuple[Estimate, State]:
        assert signals.acc is not None
        alive = signals.alive(signals.ppg)
        ppg = self.smooth(signals, signals.ppg, alive)
        acc = self.smooth(signals, signals.acc, signals.complete(signals.acc))
        readings_bpm, weights, *cleaned = in_chunks(
            lambda rows: self.measure(ppg[:, rows], acc[:, rows]), ppg, 1, _CPU_WINDOWS
        )
        hr_bpm, state = self.follow(readings_bpm, weights, alive.any(-1), state)
        signal = None
        if self.returns_signal:
            signal = replace_samples(signals, cleaned[0], alive, self.causal, early_s=0.5 / _FS)
        return Estimate(hr_bpm=hr_bpm, signal=signal), state

    def measure(self, ppg: Tensor, acc: Tensor) -> tuple[Tensor, ...]:
        """Each window's readings and their strengths, and its cleaned PPG if that is wanted."""
        standardized = standardize(ppg)
        projector = self.pulse_projector(self.align(standardized, acc), acc)
        readings = self.count_revolutions(_projected(projector, standardized[..., ::2]))
        return (
            (*readings, _projected(projector, ppg[..., ::2])) if self.returns_signal else readings
        )

    def smooth(self, signals: Signals, signal: Tensor, valid: Tensor) -> Tensor:
        """Windows at 25 Hz, without noise and trend."""
        windows = signals.band(signal, valid, (0.0, 6.0), _LENGTH)
        spans_s = self.settings.smooth_s, self.settings.trend_s
        fine, trend = (savitzky_golay(windows, odd_length(s, _FS)) for s in spans_s)
        return fine - trend

    def align(self, ppg: Tensor, acc: Tensor) -> Tensor:
        """Shift each channel to its highest unbiased correlation with the acceleration's size."""
        radius = round(self.settings.max_lag_s * _FS)
        size = standardize(torch.linalg.vector_norm(acc, dim=-2, keepdim=True))
        shifted = sliding_windows(pad(ppg, (radius, radius)), _LENGTH, 1)
        overlap = _LENGTH - torch.arange(-radius, radius + 1, device=ppg.device).abs()
        best = ((shifted * size[..., None, :]).sum(-1) / overlap).argmax(-1, keepdim=True)
        return pad(ppg, (radius, radius)).gather(
            -1, best + torch.arange(_LENGTH, device=ppg.device)
        )

    def pulse_projector(self, ppg: Tensor, acc: Tensor) -> Tensor:
        """The matrix that keeps the joint components which owe little to the accelerometer."""
        # The arm's swing is faint in its acceleration and plain in its velocity, as in the PPG.
        velocity = band_limit(acc.cumsum(-1), _FS, 0.5, _FS / 2)
        acc = torch.cat([_unit_power(acc), _unit_power(velocity)], dim=-2)
        ppg = _unit_power(ppg[..., ::2])
        acc = self.settings.motion_weight * _unit_power(acc[..., ::2])
        shared = _LENGTH // 2 - round(self.settings.lags_s * _SLOW_FS) + 1
        matrices = (sliding_windows(ensemble, shared, 1).flatten(-3, -2) for ensemble in (ppg, acc))
        grams = [matrix.mT @ matrix for matrix in matrices]
        vectors, _ = leading_eigenpairs(grams[0] + grams[1], self.settings.rank)
        # u_m' C_mn u_n is the product of two ensembles' projections, so C itself is never formed.
        own, other = (vectors @ gram for gram in grams)
        pulse, motion, cross = (
            (a * b).sum(-1) for a, b in ((own, own), (other, other), (own, other))
        )
        ratio = motion / (pulse + motion + 2 * cross.abs() + 1e-12)
        gain = 1 / (1 + (ratio / self.settings.motion_ratio).square())
        return (vectors * gain[..., None]).mT @ vectors

    def count_revolutions(self, pulse: Tensor) -> tuple[Tensor, Tensor]:
        """A rate for each of the strongest angular velocities, and its amplitude against the first."""
        settings, bins = self.settings, 171
        low_hz, high_hz = settings.low_bpm / 60, settings.high_bpm / 60
        power = power_spectrum(pulse, _SLOW_FS, low_hz, high_hz, bins, "tukey").sum(-2)
        place, height = (x.nan_to_num(0.0) for x in highest_peaks(power, settings.readings))
        hz = low_hz + place * ((high_hz - low_hz) / (bins - 1))

        length = max(round(settings.trajectory_s * _SLOW_FS), 2)
        taps = pulse.new_ones(length) / length
        real, imaginary = sliding_projection(pulse, _SLOW_FS, hz[..., None, :], taps)
        # In a frame that turns with the circle, its Kalman filter is one fixed matrix.
        steps = real.shape[-1]
        time_s = torch.arange(steps, device=hz.device, dtype=hz.dtype) / _SLOW_FS
        turn = 2 * math.pi * hz[..., None, :, None] * time_s
        cosine, sine = turn.cos(), turn.sin()
        kalman = _kalman(steps, settings.kalman_ratio, pulse.device, pulse.dtype)
        real, imaginary = (
            (real * cosine + imaginary * sine) @ kalman,
            (imaginary * cosine - real * sine) @ kalman,
        )
        radius = (real.square() + imaginary.square())[..., 1:] + 1e-12
        drift_hz = (instantaneous_frequency(real, imaginary, _SLOW_FS) * radius).sum((-3, -1))
        strengths = (height / (height[..., :1] + 1e-12)).sqrt()
        return 60 * (hz + drift_hz / radius.sum((-3, -1))), strengths

    def follow(
        self, readings_bpm: Tensor, strengths: Tensor, valid: Tensor, state: State
    ) -> tuple[Tensor, State]:
        """The particle filter. Each reading joins as a light particle, to regain a lost track."""
        settings, count = self.settings, self.settings.particles
        numbers, particles, weights = [state["random"]], state["particles"], state["weights"]
        for _ in range(valid.shape[1]):
            numbers.append(advance(numbers[-1]))
        size, angle, offsets = (torch.stack(numbers[1:], 1) / MODULUS).split([count, count, 1], -1)
        noise_bpm = settings.step_bpm * (-2 * size.log()).sqrt() * torch.cos(2 * math.pi * angle)
        steps = (
            x.unbind(1) for x in (readings_bpm, strengths, valid[..., None], noise_bpm, offsets)
        )
        clouds = []
        for readings, strength, is_valid, noise, offset in zip(*steps, strict=True):
            moved = torch.cat([particles + noise, readings], dim=1)
            prior = torch.cat([weights, settings.regain * strength + 1e-20], dim=1)
            distance = ((moved[..., None] - readings[:, None]) / settings.reading_bpm).square()
            likelihood = ((-0.5 * distance).clamp_min(-30).exp() @ strength[..., None])[..., 0]
            posterior = prior * (likelihood + settings.floor)
            clouds.append((moved, posterior))
            # In order of rate, a difference of rounding moves a draw no further than its neighbour.
            moved, order = moved.topk(moved.shape[1])
            posterior, band = (
                posterior.gather(1, order),
                (moved / _CLUSTER_STEP_BPM).long().clamp(0, 31),
            )
            # Each band of 10 bpm gets more particles than it weighs, so rival tracks stay alive.
            mass = posterior.new_zeros(moved.shape[0], 32).scatter_add(1, band, posterior)
            carried = (mass.gather(1, band) + 1e-30) ** 0.8
            drawn = systematic_draws(posterior / carried, offset, count)
            moved, carried = moved.gather(1, drawn), carried.gather(1, drawn)
            moved = moved.clamp(settings.low_bpm, settings.high_bpm)
            particles = torch.where(is_valid, moved, particles)
            weights = torch.where(is_valid, carried / carried.sum(-1, keepdim=True), weights)
        hr_bpm = _mode(*(torch.stack(each, dim=1) for each in zip(*clouds, strict=True)))
        state = {"particles": particles, "weights": weights, "random": numbers[-1]}
        return torch.where(valid, hr_bpm, torch.nan), state


def _mode(particles: Tensor, weights: Tensor) -> Tensor:
    """The mean of the heaviest cluster. That of all particles could lie between two."""
    # A histogram from 10 to 320 bpm, smoothed, weighs the particles within 20 bpm of each bin.
    place = (particles / _CLUSTER_STEP_BPM - 1).clamp(0, 31)
    below = place.long()
    upper = weights * (place - below)
    mass = weights.new_zeros(*weights.shape[:-1], 33).scatter_add(-1, below, weights - upper)
    mass = mass.scatter_add(-1, below + 1, upper)
    density = mass[..., 1:-4] + 2 * mass[..., 2:-3] + mass[..., 3:-2]
    centre_bpm = (density.argmax(-1, keepdim=True) + 3) * _CLUSTER_STEP_BPM
    near = weights * ((particles - centre_bpm).abs() <= 2 * _CLUSTER_STEP_BPM)
    return (particles * near).sum(-1) / near.sum(-1).clamp_min(1e-30)


def _unit_power(ensemble: Tensor) -> Tensor:
    return standardize(ensemble.flatten(-2)).reshape(ensemble.shape) / math.sqrt(ensemble.shape[-2])


def _projected(projector: Tensor, channels: Tensor) -> Tensor:
    return diagonal_average(projector[..., None, :, :] @ hankel(channels, projector.shape[-1]))


@cached_constant
def _kalman(steps: int, ratio: float, device: torch.device, dtype: torch.dtype) -> Tensor:
    """How much each measurement (row) weighs in each estimate (column) of a random walk."""
    gains, variance = [], 1e9
    for _ in range(steps):
        gains.append(variance / (variance + 1))
        variance = gains[-1] + ratio
    gain = torch.tensor(gains, dtype=dtype).to(device)
    kept = pad((1 - gain[1:]).log().cumsum(0), (1, 0))
    return (gain[:, None] * (kept - kept[:, None]).clamp_max(0).exp()).triu()
