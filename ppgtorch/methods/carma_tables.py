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
        distance_bpm=2.73,
        protected_bpm=7.49,
        runner_up=0.82,
        harmonics=True,
        rest_bpm=90.07,
        bpm_per_step=0.47,
        spread_bpm=36.13,
        kappa_near=0.15,
        kappa_far=0.95,
        kappa_bpm=18.57,
    ),
    "other": CarmaTable(
        motion_rank=2,
        distance_bpm=5.39,
        protected_bpm=4.29,
        runner_up=0.89,
        harmonics=False,
        rest_bpm=93.33,
        bpm_per_step=0.3,
        spread_bpm=36.55,
        kappa_near=0.11,
        kappa_far=0.95,
        kappa_bpm=13.45,
    ),
}
