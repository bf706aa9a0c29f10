"""TifMA (Dao and others): artifacts from the time-frequency spectrum, and which are still usable."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from ppgtorch.engine.estimate import Estimate, State
from ppgtorch.engine.signals import Signals
from ppgtorch.functional.chunking import in_chunks
from ppgtorch.functional.gradients import detach_nans
from ppgtorch.functional.peaks import highest_peaks, masked_median
from ppgtorch.functional.vfcdm import vfcdm
from ppgtorch.functional.windowing import sliding_windows
from ppgtorch.methods.detector import FS, SEGMENT_S, Detector, one_channel, pulse_peaks
from ppgtorch.settings import require_positive

_STEP_HZ, _TOP_HZ = 0.025, 4.5
_CPU_WINDOWS = 48
"""The CPU takes so many at a time, whose spectra then stay in its cache."""
_SKIP = 5
"""The spectrum moves slowly, so only every fifth instant of it is read."""


@dataclass(frozen=True)
class TifmaSettings:
    """
    Attributes:
        low_hz, high_hz: where f1 is sought. The paper stops at 2.4 Hz, which runners pass.
        band_hz: BW, how far a harmonic's band extends to each side.
        usable_bpm, lost_bpm: a peak this near to the last rate is usable; one this far is ignored.
    """

    low_hz: float = 0.6
    high_hz: float = 3.3
    band_hz: float = 0.2
    usable_bpm: float = 5.0
    lost_bpm: float = 10.0

    def __post_init__(self) -> None:
        require_positive(self, ("low_hz", "high_hz"), high_hz=_TOP_HZ - 0.3)


class Tifma(Detector):
    """Artifacts, heart rate and its usability, from one PPG channel and no accelerometer."""

    name = "tifma"
    outputs = (*Detector.outputs, "hr_bpm", "usable")
    Settings = TifmaSettings
    model_kinds = ("tifma",)
    feature_count = 3
    context_s = 60.0
    window_bytes = (152e3, 0)

    def initial_state(self, signals: Signals) -> State:
        return {"track": signals.ppg.new_zeros(signals.ppg.shape[0], 2)}

    def estimate(self, signals: Signals, state: State) -> tuple[Estimate, State]:
        windows, valid = one_channel(signals)
        features, peaks_bpm = in_chunks(
            lambda rows: self._measure(windows[:, rows]), windows, 1, _CPU_WINDOWS
        )
        marks = self.mark(signals, features, valid)
        hr_bpm, usable, track = self._follow(peaks_bpm, marks.artifact == 0, valid, state["track"])
        estimate = Estimate(
            hr_bpm=hr_bpm, usable=usable, artifact=marks.artifact, corruption=marks.corruption
        )
        return estimate, {"track": track}

    @classmethod
    def features(cls, windows: Tensor, settings: Any) -> Tensor:
        return _features(windows, *_spectrum(windows), settings)

    def _measure(self, windows: Tensor) -> tuple[Tensor, ...]:
        """The features of each window's segments, and its two strongest rates."""
        hz, power = _spectrum(windows)
        return _features(windows, hz, power, self.settings), 60 * _two_peaks(
            hz, power, self.settings
        )

    def _follow(
        self, peaks_bpm: Tensor, clean: Tensor, valid: Tensor, track: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The usability stage. `track` is the last rate, and the windows since a peak was near it."""
        (last, lost), rates, flags = track.unbind(-1), [], []
        steps = (values.unbind(1) for values in (peaks_bpm, clean, valid))
        for peaks, is_clean, is_valid in zip(*steps, strict=True):
            distance, nearest = (peaks - last[:, None]).abs().min(-1, keepdim=True)
            # The tolerance grows while the rate is lost, or it could never be found again.
            near = distance[:, 0] <= self.settings.lost_bpm + lost
            afresh = is_clean | (last == 0)
            rate = torch.where(afresh, peaks[:, 0], peaks.gather(-1, nearest)[:, 0])
            taken = is_valid & (afresh | near)
            steady = (distance[:, 0] <= self.settings.usable_bpm) & (lost == 0)
            flags.append(is_valid & (is_clean | steady))
            last, lost = torch.where(taken, rate, last), (lost + 1) * ~taken
            rates.append(last)
        hr_bpm = torch.where(valid, torch.stack(rates, dim=1), torch.nan)
        return hr_bpm, torch.stack(flags, dim=1), torch.stack([last, lost], dim=-1)


def _spectrum(windows: Tensor) -> tuple[Tensor, Tensor]:
    """Frequencies and powers above breathing: (..., 200) -> 2 x (..., bands, 40)."""
    hz, power = (values[..., _SKIP // 2 :: _SKIP] for values in vfcdm(windows, FS))
    return hz, power * (20 * (hz - 0.475)).clamp(0, 1) + 1e-12


def _features(windows: Tensor, hz: Tensor, power: Tensor, settings: TifmaSettings) -> Tensor:
    """The logarithms of P_noise, df_FM and df_HR, as means over a segment's time."""
    length, hop = SEGMENT_S * FS // _SKIP, FS // _SKIP
    hz, power = (sliding_windows(x, length, hop).transpose(-3, -2) for x in (hz, power))
    f1 = _fundamental(hz, power, settings)[..., None, None]
    amplitudes, traces = [], []
    for n in (1, 2, 3):
        inside = power * (0.5 + 20 * (settings.band_hz - (hz - n * f1).abs())).clamp(0, 1)
        amplitudes.append(inside.sum(-2))
        # Where a band is empty its trace is taken to lie on the band's edge.
        edge, faint = n * f1[..., 0] + settings.band_hz, 1e-4 * amplitudes[0] + 1e-12
        traces.append(((inside * hz).sum(-2) + faint * edge) / (amplitudes[-1] + faint))
    # A slow pulse has much of its power in higher harmonics still, and that is no noise.
    order = (hz / traces[0][..., None, :].clamp_min(0.3)).round()
    higher = (order > 3) * (2 - 10 * (hz - order * traces[0][..., None, :]).abs()).clamp(0, 1)
    traced = torch.stack(amplitudes).sum((0, -1))
    untraced = ((power * (1 - higher)).sum((-2, -1)) - traced).clamp_min(0)
    noise = untraced / (amplitudes[0].sum(-1) + 1e-9)
    projection = ((traces[1] - 2 * traces[0]).abs() + (traces[2] - 3 * traces[0]).abs()).mean(-1)
    beats_hz = masked_median(FS / detach_nans(pulse_peaks(windows)[0].diff())).nan_to_num(0.0)
    disagreement = (traces[0] - beats_hz[..., None]).abs().mean(-1)
    return (torch.stack([noise, projection, disagreement], dim=-1) + 0.005).log()


def _fundamental(hz: Tensor, power: Tensor, settings: TifmaSettings) -> Tensor:
    """f1: the centroid of the band with the most power. Ridges are so thin that bands would tie."""
    spectrum, radius = _histogram(hz, power), round(settings.band_hz / _STEP_HZ)
    grid = _STEP_HZ * torch.arange(spectrum.shape[-1], device=hz.device, dtype=hz.dtype)
    mass, moment = (
        sliding_windows(pad(values, (radius, radius)), 2 * radius + 1, 1).sum(-1)
        for values in (spectrum, spectrum * grid)
    )
    # A little of the own bin breaks ties in the same way on every device.
    own = (mass + 0.1 * spectrum).sqrt()
    # The second harmonic counts too, or a pulse with a deep notch would be doubled.
    second = pad(own[..., ::2], (0, own.shape[-1] // 2))
    score = own + torch.minimum(second, 2 * own)
    score = score * ((grid >= settings.low_hz) & (grid <= settings.high_hz))
    return (moment / (mass + 1e-12)).gather(-1, score.argmax(-1, keepdim=True))[..., 0]


def _two_peaks(hz: Tensor, power: Tensor, settings: TifmaSettings) -> Tensor:
    """The two strongest frequencies of each window, in Hz."""
    spectrum = _histogram(hz, power)
    grid = _STEP_HZ * torch.arange(spectrum.shape[-1], device=hz.device, dtype=hz.dtype)
    smooth = spectrum @ torch.exp(-0.5 * ((grid[:, None] - grid) / 0.08).square().clamp_max(60))
    first, last = round(settings.low_hz / _STEP_HZ) - 1, round(settings.high_hz / _STEP_HZ) + 2
    place = highest_peaks(smooth[..., first:last], 2)[0]
    return _STEP_HZ * (first + torch.where(place == place, place, place[..., :1]).nan_to_num(0.0))


def _histogram(hz: Tensor, power: Tensor) -> Tensor:
    """The power summed over bands and time, on an even grid of frequency."""
    bins = round(_TOP_HZ / _STEP_HZ)
    place, power = (hz.flatten(-2) / _STEP_HZ).clamp(0, bins), power.flatten(-2)
    below = place.long()
    upper = power * (place - below)
    total = power.new_zeros(*power.shape[:-1], bins + 2).scatter_add(-1, below, power - upper)
    return total.scatter_add(-1, below + 1, upper)[..., :bins]
