"""Following the pulse through a spectrum without an accelerometer, for TifMA and ICA.

A cue is a value for each frequency of a window's spectrum. The evidence for a rate is a weighted sum
of the cues at its multiples, and a hidden Markov model carries it from window to window.
`python -m train.rate_weights` fits the weights.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import torch
from torch import Tensor

from ppgtorch.functional.constants import cached_constant
from ppgtorch.functional.markov import random_walk
from ppgtorch.functional.products import project
from ppgtorch.functional.spectra import fourier

FS = 25
STEP_HZ, BINS = 0.05, 221
MULTIPLES = (1, 2, 3, 4, 0.5, 1.5)
"""A pulse has lines at its harmonics. One at a half or at three halves shows a rate to be a harmonic."""
MAX_STEP_BPM = 10.0
"""The paper of TifMA takes a larger change between windows for a lost track."""

_FAINT = 3e-4
"""In a signal of unit power, no smaller amplitude counts."""
_SLOW_HZ, _FAST_HZ = 0.75, 3.0
_JUMP = 1e-5
"""The probability that the next rate is any rate, by which a lost track is found again."""
_MAX_EVIDENCE = 15.0
"""No window counts against a rate by more, which keeps the beliefs within float32's range."""


@dataclass(frozen=True)
class RateWeights:
    """
    Attributes:
        cues: the name of each cue, and its weight at each of the `MULTIPLES`.
        prior: the weights of the `prior_terms`.
        step_bpm: the scale of a rate's change from one window to the next.
    """

    cues: tuple[tuple[str, tuple[float, ...]], ...]
    prior: tuple[float, float, float]
    step_bpm: float


def spectrum(windows: Tensor) -> tuple[Tensor, Tensor]:
    """Real and imaginary part from 0 to 11 Hz: (..., 200) -> 2 x (..., BINS)."""
    return fourier(windows, FS, 0.0, STEP_HZ * (BINS - 1), BINS, "tukey")


def prominence(amplitude: Tensor, radius_hz: float = 0.5) -> Tensor:
    """Each frequency's power over that of the floor which irregular motion lays around it."""
    floor = project(amplitude, _averaging(radius_hz, amplitude.device, amplitude.dtype))
    return (amplitude / (floor + _FAINT)).square()


def height_cues(amplitude: Tensor, clean: Tensor) -> dict[str, Tensor]:
    """The amplitude against the strongest in the pulse's band, which in a clean window is the pulse."""
    band = amplitude[..., round(0.5 / STEP_HZ) : round(4 / STEP_HZ)]
    height = amplitude / (band.amax(-1, keepdim=True) + _FAINT)
    return {
        "height": height,
        "log height": (height + 0.05).log(),
        "clean": height * clean[..., None],
    }


def rate_bins(low_hz: float, high_hz: float) -> range:
    """The bins of the spectrum that are the model's states."""
    return range(round(low_hz / STEP_HZ), round(high_hz / STEP_HZ) + 1)


def likelihood(
    cues: Mapping[str, Tensor], clean: Tensor, valid: Tensor, weights: RateWeights, bins: range
) -> Tensor:
    """Of each rate, and even where a window is not `valid`: (batch, windows, rates)."""
    joined = torch.cat([cues[name] for name, _ in weights.cues], dim=-1)
    matrix, prior = _tables(weights, bins, joined.device, joined.dtype)
    return from_evidence((project(joined, matrix) + prior * ~clean[..., None]) * valid[..., None])


def from_evidence(evidence: Tensor) -> Tensor:
    """Likelihoods from their logarithms, with the highest at 1."""
    return (evidence - evidence.amax(-1, keepdim=True)).clamp_min(-_MAX_EVIDENCE).exp()


def transition(step_bpm: Tensor | float, max_step_bpm: float, bins: range, like: Tensor) -> Tensor:
    """A random walk with exponential tails: (rates, rates)."""
    steps = min(round(max_step_bpm / (60 * STEP_HZ)), len(bins)) + 1
    steps_bpm = 60 * STEP_HZ * torch.arange(steps, device=like.device, dtype=like.dtype)
    return random_walk(torch.exp(-steps_bpm / step_bpm), len(bins), _JUMP)


def frequencies(bins: range, device: torch.device, dtype: torch.dtype) -> Tensor:
    return STEP_HZ * torch.arange(bins.start, bins.stop, device=device, dtype=dtype)


def prior_terms(hz: Tensor) -> Tensor:
    """In a corrupted window: how far each rate is too slow, too fast, and its logarithm. (3, rates)."""
    return torch.stack(
        [(5 * (_SLOW_HZ - hz)).relu(), (2 * (hz - _FAST_HZ)).relu(), (hz + 0.1).log()]
    )


def at_multiples(hz: Tensor) -> Tensor:
    """The matrices that read a cue at each multiple of the rates: (multiples, BINS, rates)."""
    grid = frequencies(range(BINS), hz.device, hz.dtype)[:, None]
    places = torch.stack(
        [(multiple * hz).clamp_max(STEP_HZ * (BINS - 1)) for multiple in MULTIPLES]
    )
    return (1 - (grid - places[:, None]).abs() / STEP_HZ).relu()


@cached_constant
def _averaging(radius_hz: float, device: torch.device, dtype: torch.dtype) -> Tensor:
    index = torch.arange(BINS, device=device)
    near = ((index[:, None] - index).abs() <= round(radius_hz / STEP_HZ)).to(dtype)
    return near / near.sum(0)


@cached_constant
def _tables(
    weights: RateWeights, bins: range, device: torch.device, dtype: torch.dtype
) -> tuple[Tensor, Tensor]:
    hz = frequencies(bins, device, dtype)
    rows = torch.tensor([row for _, row in weights.cues], dtype=dtype).to(device)
    prior = torch.tensor(weights.prior, dtype=dtype).to(device)
    return (rows @ at_multiples(hz).flatten(1)).reshape(-1, len(bins)), prior @ prior_terms(hz)
