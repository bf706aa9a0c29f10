"""Whether the sensor sees a living pulse, in a window or near it.

A small classifier says what each channel of each window shows. A pulse earns credit and its absence
uses credit up, between two bounds. A lamp or plain noise costs much, and is noticed within seconds.
Where the tracker is lost in motion, which may hide a pulse, the credit drifts slowly: up if the wave
looks like one from skin, and down if not. `python -m train.wear` fits the classifier.
"""

from functools import cache
from pathlib import Path

import safetensors.torch
import torch
from torch import Tensor, nn
from torch.nn.functional import linear, pad

from ppgtorch.methods.conditioned import Conditioned
from ppgtorch.methods.conditioning import ramp

WEIGHTS_PATH = Path(__file__).with_suffix(".safetensors")
CLASSES = ("pulse", "flicker", "noise", "motion")
"""What a channel shows. Any window of a worn sensor counts as a pulse, however well it is hidden."""

# Each pair is the ramp over which something fades from not counting to counting in full.
SURE_OF_PULSE, SURE_OF_FLICKER, SURE_OF_NOISE = (0.8, 0.98), (0.7, 0.95), (0.86, 0.94)
NO_FLICKER = (0.2, 0.05)
TRACKED_BPM, LOST_BPM = (25.0, 10.0), (25.0, 45.0)
"""Widths of the interval. The tracker finds a faint pulse over many windows, which one cannot show."""

IDLE_COST, DRIFT = 3.0, 0.15
"""Against a credit of 1 for a window with a pulse."""
HIDDEN_PULSE = 0.42
"""Over minutes, the classifier gives a pulse under motion more than this, and a bag less."""
LEAST_CREDIT, FIRST_CREDIT, MOST_CREDIT = -3.0, 0.15, 10.0
MOVING_CREDIT = 0.6
"""Offline, a moving sensor gets this much more, since half a minute of motion proves nothing."""


class WearDetector(nn.Module):
    """It is the same for every tracker, and is not trained with one, so it has no parameters."""

    hidden_weight: Tensor
    hidden_bias: Tensor
    output_weight: Tensor
    output_bias: Tensor

    def __init__(self) -> None:
        super().__init__()
        for name, values in _weights().items():
            self.register_buffer(name, values.clone(), persistent=False)

    def initial_state(self, ppg: Tensor) -> Tensor:
        return ppg.new_full((ppg.shape[0], 1), FIRST_CREDIT)

    def forward(
        self,
        statistics: Tensor,
        width_bpm: Tensor,
        windows: Conditioned,
        credit: Tensor,
        causal: bool,
    ) -> tuple[Tensor, Tensor]:
        """Whether each window is worn, and the credit after the last. One without a signal is not.

        Args:
            statistics: (batch, strided windows, channels, statistics), from the front end.
            width_bpm: (batch, windows), of the tracker's interval.
            credit: (batch, 1), before the first window.
        """
        hidden = linear(statistics.detach(), self.hidden_weight, self.hidden_bias).relu()
        probability = linear(hidden, self.output_weight, self.output_bias).softmax(-1)
        valid = windows.alive.any(-1)
        evidence = _evidence(probability, windows.strided(width_bpm.detach()), windows)
        evidence = torch.where(valid, windows.held(evidence), 0.0)
        if causal:
            total = so_far = bounded_sums(evidence, credit)
        else:
            so_far, from_end = bounded_sums(torch.stack([evidence, evidence.flip(1)]), credit)
            assert windows.motion is not None
            moving = windows.held(windows.motion.weight[..., 0])
            total = so_far + from_end.flip(1) + MOVING_CREDIT * moving
            # A burst that lies between two anchors is never judged, and needs credit from others.
            is_judged = windows.held(windows.strided(valid))
            total = torch.where(is_judged, total, total - 2 * credit)
        return valid & (total > 0), so_far[:, -1:]


def _evidence(probability: Tensor, width_bpm: Tensor, windows: Conditioned) -> Tensor:
    """Each strided window's credit or cost, by its best channel."""
    assert windows.motion is not None
    pulse, flicker, noise, _ = probability.unbind(-1)
    # In motion the tracker may be following a stride.
    tracked = ramp(width_bpm[..., None], *TRACKED_BPM) * (1 - windows.motion.weight)
    lost = ramp(width_bpm[..., None], *LOST_BPM)
    seen = torch.maximum(
        (1 - lost) * ramp(pulse, *SURE_OF_PULSE), tracked * ramp(flicker, *NO_FLICKER)
    )
    idle = ramp(flicker, *SURE_OF_FLICKER) + lost * ramp(noise, *SURE_OF_NOISE)
    drift = DRIFT * (pulse - HIDDEN_PULSE) * torch.maximum(lost, flicker)
    alive = windows.strided(windows.alive)
    best = torch.where(alive, seen - IDLE_COST * idle + drift, -IDLE_COST).amax(-1)
    return torch.where(alive.any(-1), best, 0.0)


def bounded_sums(steps: Tensor, start: Tensor) -> Tensor:
    """The running sum of (..., steps) from `start`, held within the bounds after each step.

    Any run of such steps is itself one step with two bounds, so runs are joined by doubling.
    """
    low, high = torch.full_like(steps, LEAST_CREDIT), torch.full_like(steps, MOST_CREDIT)
    length = 1
    while length < steps.shape[-1]:
        earlier_steps, earlier_low, earlier_high = (
            pad(values[..., :-length], (length, 0), value=neutral)
            for values, neutral in ((steps, 0.0), (low, LEAST_CREDIT), (high, MOST_CREDIT))
        )
        low, high = (_within(bound + steps, low, high) for bound in (earlier_low, earlier_high))
        steps, length = steps + earlier_steps, 2 * length
    return _within(start + steps, low, high)


def _within(values: Tensor, low: Tensor, high: Tensor) -> Tensor:
    return torch.minimum(torch.maximum(values, low), high)


@cache
def _weights() -> dict[str, Tensor]:
    return safetensors.torch.load_file(WEIGHTS_PATH)
