"""CARMA (Bacà, Biagetti and others): drop the PPG's singular vectors that move with the body."""

from dataclasses import astuple, dataclass, field, fields
from types import SimpleNamespace
from typing import Any

import torch
from torch import Tensor

from ppgtorch.engine.estimate import Estimate, State
from ppgtorch.engine.method import Method
from ppgtorch.engine.signals import Signals
from ppgtorch.errors import InputError, unknown
from ppgtorch.functional.hankel import hankel_components
from ppgtorch.functional.spectra import peak_frequency, power_spectrum
from ppgtorch.functional.subspaces import joint_hankel_svd
from ppgtorch.functional.windowing import standardize
from ppgtorch.grid import WINDOW_S
from ppgtorch.methods.carma_tables import TABLES, CarmaTable
from ppgtorch.methods.exercise import ExerciseClassifier
from ppgtorch.methods.motion import BAND_HZ, LAGS_S, RATE_HZ, motion_subspace

_PULSE_RANK = 14
_RANGE_BPM = (40, 215)
_SEARCH = (0.25, 4.25, 161)
"""The lowest and highest frequency of a vector's spectrum in Hz, and its bins."""
_HARMONIC_MARGIN = 2
"""How much likelier, as a natural logarithm, a half or double must be to replace a frequency."""


@dataclass(frozen=True)
class CarmaSettings:
    """
    Attributes:
        table: the one to use throughout; None lets the exercise classifier choose at each window.
        tables: by class. A class without one takes "other".
        rate_hz: the rate at which the matrices are built. The paper's is 125 Hz.
        lags_s: N, the height of the Hankel matrices.
        memory: the fraction of the classifier's evidence that lasts to the next window.
    """

    table: str | None = None
    tables: dict[str, CarmaTable] = field(default_factory=lambda: dict(TABLES))
    rate_hz: float = RATE_HZ
    lags_s: float = LAGS_S
    memory: float = 0.8

    def __post_init__(self) -> None:
        if self.table is not None and self.table not in self.tables:
            raise unknown("table", self.table, self.tables)
        if not (10 <= self.rate_hz <= 250 and 2 <= self.lags_s <= 6 and 0 <= self.memory < 1):
            raise InputError("rate_hz takes 10 to 250, lags_s 2 to 6, and memory 0 to under 1.")


@dataclass(frozen=True)
class Vectors:
    """Each window's singular vectors by their frequencies, strongest first.

    Attributes:
        pulse_bpm, strength: (batch, windows, channels, rank); no strength in a dead channel.
        motion_bpm: (batch, windows, rank).
    """

    pulse_bpm: Tensor
    strength: Tensor
    motion_bpm: Tensor


class Carma(Method):
    """Heart rate and the kind of exercise, from PPG and an accelerometer. It never looks ahead."""

    name = "carma"
    inputs, required = ("ppg", "acc"), ("acc",)
    outputs = ("hr_bpm", "activity")
    Settings = CarmaSettings
    model_kinds = ("exercise",)
    context_s = 120.0
    window_bytes = (87e3, 5e3)
    tables: Tensor

    def __init__(self, fs: float, settings: Any = None, **options: Any) -> None:
        super().__init__(fs, settings, **options)
        tables, fixed = self.settings.tables, self.settings.table
        self.classifier = None if fixed else ExerciseClassifier(self.stored_model("exercise"))
        self.activities = self.classifier.classes if self.classifier else ()
        rows = [astuple(tables.get(name, tables["other"])) for name in self.activities or [fixed]]
        self.register_buffer("tables", torch.tensor(rows, dtype=torch.float32), persistent=False)

    def initial_state(self, signals: Signals) -> State:
        sizes = {"hr_bpm": 1, "evidence": len(self.tables)}
        return {name: signals.ppg.new_zeros(signals.ppg.shape[0], n) for name, n in sizes.items()}

    def estimate(self, signals: Signals, state: State) -> tuple[Estimate, State]:
        vectors, motion_values = self.decompose(signals)
        known = (motion_values[..., 0] > 0) & (vectors.strength > 0).flatten(-2).any(-1)
        kind, evidence = self.identify(motion_values, known, state["evidence"])
        hr_bpm, last_bpm = track(vectors, self.tables[kind], state["hr_bpm"])
        activity = torch.where(known, kind, -1) if self.classifier else None
        state = {"hr_bpm": last_bpm, "evidence": evidence}
        return Estimate(hr_bpm=hr_bpm, activity=activity), state

    def decompose(self, signals: Signals) -> tuple[Vectors, Tensor]:
        """The vectors, and the motion's singular values."""
        rate_hz, lags_s = self.settings.rate_hz, self.settings.lags_s
        length = round(WINDOW_S * rate_hz)
        basis, motion_values = motion_subspace(signals, rate_hz, lags_s)
        alive = signals.alive(signals.ppg)
        ppg = standardize(signals.band(signals.ppg, alive, BAND_HZ, length))
        left, values = joint_hankel_svd(ppg[..., None, :], basis.shape[-1], _PULSE_RANK)

        def frequency_bpm(vectors: Tensor) -> Tensor:
            power = power_spectrum(vectors, length / WINDOW_S, *_SEARCH, "tukey")
            return 60 * peak_frequency(power, *_SEARCH[:2])

        # A vector spans 3.2 s and its component the whole window, which resolves far more.
        pulse_bpm = frequency_bpm(hankel_components(left, ppg))
        inside = (pulse_bpm > _RANGE_BPM[0]) & (pulse_bpm < _RANGE_BPM[1])
        strength = (values * inside + 1e-6) * alive[..., None]
        motion_bpm = torch.where(motion_values > 0, frequency_bpm(basis), 0)
        return Vectors(pulse_bpm, strength, motion_bpm), motion_values

    def identify(self, values: Tensor, known: Tensor, evidence: Tensor) -> tuple[Tensor, Tensor]:
        """Each window's class, from the evidence so far."""
        if self.classifier is None:
            return torch.zeros_like(known, dtype=torch.int64), evidence
        votes = self.classifier(values).exp() * known[..., None]
        age = torch.arange(votes.shape[1], device=votes.device, dtype=votes.dtype)
        ages = age[:, None] - age
        fading = self.settings.memory ** ages.clamp(0, 100) * ((ages >= 0) & (ages < 100))
        totals = fading @ votes + self.settings.memory * fading[:, :1] * evidence[:, None]
        return totals.argmax(-1), totals[:, -1]


def track(vectors: Vectors, tables: Tensor, last_bpm: Tensor) -> tuple[Tensor, Tensor]:
    """Each window's rate and the last one, under `tables` (batch, windows, a table's fields).

    `last_bpm` is (batch, 1), and 0 before the first window.
    """
    names = [each.name for each in fields(CarmaTable)]
    table = SimpleNamespace(**dict(zip(names, tables[..., None, None].unbind(2), strict=True)))
    rates_bpm, rejected = _checked_for_harmonics(vectors, table), _near_motion(vectors, table)
    alive = (vectors.strength > 0).flatten(-2).any(-1, keepdim=True)
    used = (
        table.protected_bpm,
        table.runner_up,
        table.kappa_near,
        table.kappa_far,
        table.kappa_bpm,
    )
    # Should every vector be rejected, the strongest still stands.
    kept = vectors.strength * torch.where(rejected, 1e-3, 1.0).to(last_bpm.dtype)
    steps = (values.unbind(1) for values in (rates_bpm, vectors.strength, kept, alive, *used))
    estimates = []
    for rates, strength, survivors, is_alive, protected, runner_up, *kappa in zip(
        *steps, strict=True
    ):
        started = last_bpm > 0
        offset = rates - last_bpm[..., None]
        distance = offset.abs()
        survivors = torch.where(distance < protected, strength, survivors)
        first = survivors.amax(-1, keepdim=True)
        followed = (survivors >= runner_up * first) & (first > 0)
        cost = torch.where(started[..., None], torch.where(followed, distance, 1e4), -survivors)
        step = offset.flatten(1).gather(1, cost.flatten(1).argmin(1, keepdim=True))
        near, far, half_bpm = (value[..., 0] for value in kappa)
        weight = torch.lerp(far, near, 1 / (1 + (step / half_bpm).square().square()))
        last_bpm = last_bpm + step * (1 - weight * started) * is_alive
        estimates.append(last_bpm)
    return torch.where(alive[..., 0], torch.cat(estimates, dim=1), torch.nan), last_bpm


def _near_motion(vectors: Vectors, table: SimpleNamespace) -> Tensor:
    rank = torch.arange(vectors.motion_bpm.shape[-1], device=vectors.motion_bpm.device)
    motion_bpm = torch.where(rank < table.motion_rank, vectors.motion_bpm[:, :, None], 0)
    distance = (vectors.pulse_bpm[..., None] - motion_bpm[..., None, :]).abs().amin(-1)
    return distance < table.distance_bpm


def _checked_for_harmonics(vectors: Vectors, table: SimpleNamespace) -> Tensor:
    """Each frequency, or its half or double where that is far likelier beside this motion."""
    expected = table.rest_bpm + table.bpm_per_step * vectors.motion_bpm[..., :1, None]

    def negative_log_likelihood(rate_bpm: Tensor) -> Tensor:
        return ((rate_bpm - expected) / table.spread_bpm).square() / 2

    own = vectors.pulse_bpm
    other = torch.where(own > expected, own / 2, own * 2)
    possible = (other > _RANGE_BPM[0]) & (other < _RANGE_BPM[1]) & (table.harmonics > 0)
    likelier = negative_log_likelihood(other) + _HARMONIC_MARGIN < negative_log_likelihood(own)
    return torch.where(possible & likelier, other, own)
