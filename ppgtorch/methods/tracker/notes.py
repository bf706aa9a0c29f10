"""What the tracker says about a window: why it doubts, and which sensor was of no use."""

import torch
from torch import Tensor

from ppgtorch.functional.windowing import sliding_windows
from ppgtorch.methods.conditioned import Conditioned
from ppgtorch.methods.tracker.network import TrackerOutput
from ppgtorch.methods.tracker.rate_features import HIGH_BPM, LOW_BPM

NAMED_CHANNELS = 4
"""There is a note for each set of the first channels, and one for all the later ones."""
MOTION_WINDOWS, LEAST_MOTION = 16, 0.1
"""An accelerometer is noted once its mean weight over this many windows is under this."""


def _left_out(bits: int) -> str:
    *others, last = (str(n + 1) for n in range(NAMED_CHANNELS) if bits >> n & 1)
    if not others:
        return f"PPG channel {last} shows no pulse, and was left out"
    return f"PPG channels {', '.join(others)} and {last} show no pulse, and were left out"


NOTES = (
    *(_left_out(bits) for bits in range(1, 2**NAMED_CHANNELS)),
    f"a PPG channel after the first {NAMED_CHANNELS} shows no pulse, and was left out",
    "the accelerometer shows only noise, and was left out",
    f"not usable: the pulse seems slower than {LOW_BPM} bpm, below the tracker's range",
    f"not usable: the pulse seems faster than {HIGH_BPM} bpm, above the tracker's range",
)
LATER_CHANNEL, ACCELEROMETER, TOO_SLOW, TOO_FAST = range(len(NOTES) - 4, len(NOTES))


def initial_motion(ppg: Tensor) -> Tensor:
    """The accelerometer's weights before the first window, which give it the benefit of the doubt."""
    return ppg.new_ones(ppg.shape[0], MOTION_WINDOWS - 1)


def choose_note(
    output: TrackerOutput, windows: Conditioned, usable: Tensor, earlier_motion: Tensor
) -> tuple[Tensor, Tensor]:
    """Each window's index into `NOTES` or -1, and the accelerometer's latest weights."""
    assert windows.motion is not None
    left_out = output.channel_weight <= 0
    bits = (left_out[..., n].long() * 2**n for n in range(min(left_out.shape[-1], NAMED_CHANNELS)))
    note = sum(bits, torch.full_like(usable, -1, dtype=torch.long))
    if left_out.shape[-1] > NAMED_CHANNELS:
        later = left_out[..., NAMED_CHANNELS:].any(-1)
        note = torch.where(later & (note < 0), LATER_CHANNEL, note)
    weight = windows.held(windows.motion.weight[..., 0])
    motion = torch.cat([earlier_motion, weight], dim=1)
    if windows.acc is not None:
        # One that rests looks like one that is dead, so it is named only where the rate is in doubt.
        unused = sliding_windows(motion, MOTION_WINDOWS, 1).mean(-1) < LEAST_MOTION
        note = torch.where(unused & ~usable & (note < 0), ACCELEROMETER, note)
    if output.out_of_range is not None:
        too_slow, too_fast = (output.out_of_range > 0).unbind(-1)
        note = torch.where(too_slow, TOO_SLOW, torch.where(too_fast, TOO_FAST, note))
    return note, motion[:, 1 - MOTION_WINDOWS :]
