"""What a topic is given: the device, the thread count, and recordings to work on."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import torch

import ppgtorch
from benchmarks.harness.timing import Job
from ppgtorch.grid import HOP_S, window_count, window_length
from ppgtorch.recording import Recording

SHARED_DATA = Path(__file__).parents[3] / "shared" / "data"


@dataclass(frozen=True)
class Bench:
    """One run's conditions.

    Attributes:
        data: the folder of the public data sets. Without it, inputs are simulated.
        repeats: the rounds of each race, in place of the topic's own number.
        beliefppg: the Python of an environment that has BeliefPPG.
    """

    device: torch.device
    threads: int = 1
    data: Path | None = None
    repeats: int | None = None
    beliefppg: str | None = None

    def rounds(self, usual: int) -> int:
        return self.repeats or usual

    @property
    def source(self) -> str:
        return f"real ({self.data})" if self.data else "simulated"

    def recording(self, duration_s: float = 300.0, dataset: str = "spc2015") -> Recording:
        """A data set's recordings end to end, repeated to any length.

        The default has two PPG channels and an accelerometer at 125 Hz, as its simulated stand-in.
        """
        whole = _joined(self.data and self.data / dataset)
        index = np.arange(round(duration_s * whole.fs)) % whole.samples
        channels: dict[str, Any] = {
            kind: np.ascontiguousarray(values[..., index])
            for kind in ("ppg", "acc", "red", "ir")
            if (values := getattr(whole, kind)) is not None
        }
        return replace(whole, **channels)

    def windows(self, count: int) -> torch.Tensor:
        """Consecutive windows of one PPG channel at 125 Hz, on the device: (count, 1000)."""
        recording = self.recording(HOP_S * count + 8)
        signal = torch.as_tensor(recording.ppg[0], dtype=torch.float32, device=self.device)
        hop = round(HOP_S * recording.fs)
        return signal.unfold(0, window_length(recording.fs), hop)[:count].contiguous()

    def analysis(self, recording: Recording, **options: Any) -> Job:
        """`analyze` from arrays to result, counted in windows."""
        return Job(
            lambda: ppgtorch.analyze(recording, device=self.device, **options),
            window_count(recording.samples, recording.fs),
        )


@cache
def _joined(folder: Path | None) -> Recording:
    if folder is None:
        from ppgtorch.data.simulator import simulate

        return simulate(duration_s=600.0, fs=125.0, seed=0).recording
    from ppgtorch.data.datasets import load_dataset

    # The running recordings lead, since their names sort first.
    recordings = sorted((item.recording for item in load_dataset(folder)), key=lambda r: r.name)
    channels: dict[str, Any] = {
        kind: np.concatenate([getattr(recording, kind) for recording in recordings], axis=-1)
        for kind in ("ppg", "acc", "red", "ir")
        if getattr(recordings[0], kind) is not None
    }
    return replace(recordings[0], **channels)
