"""CARMA's parameter tables, one for each kind of exercise."""

from dataclasses import dataclass

from ppgtorch.errors import InputError
from ppgtorch.methods.motion import RANK


@dataclass(frozen=True)
class CarmaTable:
    """
    Attributes:
        motion_rank: P, the motion vectors that count.
        distance_bpm: theta; a PPG vector this near to a motion vector is motion.
        protected_bpm: a vector this near to the last rate is kept even so.
        runner_up: the least strength, against the first, of a second peak that may be followed.
        harmonics: whether a peak may be halved or doubled.
        rest_bpm, bpm_per_step, spread_bpm: the rate is taken to be normal around `rest_bpm` plus
            `bpm_per_step` times the strongest motion frequency.
        kappa_near, kappa_far, kappa_bpm: kappa runs from the first to the second, and is halfway
            at this distance from the last rate.
    """

    motion_rank: int = 2
    distance_bpm: float = 5.0
    protected_bpm: float = 5.0
    runner_up: float = 0.3
    harmonics: bool = False
    rest_bpm: float = 80.0
    bpm_per_step: float = 0.4
    spread_bpm: float = 30.0
    kappa_near: float = 0.1
    kappa_far: float = 0.95
    kappa_bpm: float = 12.0

    def __post_init__(self) -> None:
        if not 0 <= self.motion_rank <= RANK:
            raise InputError(f"setting motion_rank must be from 0 to {RANK}.")
        if not (0 <= self.kappa_near <= self.kappa_far <= 1):
            raise InputError("settings kappa_near and kappa_far must rise from 0 to 1.")
        if min(self.kappa_bpm, self.spread_bpm) <= 0:
            raise InputError("settings kappa_bpm and spread_bpm must be above 0.")


# Fitted by train/carma_tables.py, on the first six recordings of each class.
TABLES = {
    "running": CarmaTable(
        motion_rank=10,
        distance_bpm=2.67,
        protected_bpm=4.49,
        runner_up=0.89,
        harmonics=True,
        rest_bpm=103.37,
        bpm_per_step=0.34,
        spread_bpm=37.42,
        kappa_near=0.16,
        kappa_far=0.89,
        kappa_bpm=16.99,
    ),
    "other": CarmaTable(
        motion_rank=2,
        distance_bpm=3.71,
        protected_bpm=2.4,
        runner_up=0.73,
        harmonics=False,
        rest_bpm=76.85,
        bpm_per_step=0.34,
        spread_bpm=37.52,
        kappa_near=0.48,
        kappa_far=0.99,
        kappa_bpm=17.3,
    ),
}
