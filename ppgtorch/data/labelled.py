"""A recording with what is known to be true of it."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import NDArray

from ppgtorch.recording import Recording, Samples


@dataclass(frozen=True, eq=False)
class Labelled:
    """A recording, whose it is, and its labels. A label that it doesn't have is None.

    Attributes:
        person: the same for all of one person's recordings, in whichever data set.
        hr_bpm, spo2_pct: one a window; NaN where unknown.
        activity: a class name a window; "" where unknown.
        artifact: a bool a sample.
        clean: the PPG without its artifacts, (channels, time).
        beats_s: beat times.
    """

    recording: Recording
    person: str
    _: KW_ONLY
    hr_bpm: NDArray[np.float64] | None = None
    spo2_pct: NDArray[np.float64] | None = None
    activity: NDArray[np.str_] | None = None
    artifact: NDArray[np.bool_] | None = None
    clean: Samples | None = None
    beats_s: NDArray[np.float64] | None = None
