"""The front end that the tracker, the segmenter and the ridge baseline share."""

import torch
from torch import Tensor

from ppgtorch.engine.signals import Signals
from ppgtorch.nn.rate_features import LENGTH, Conditioned

BAND_HZ = (0.4, 6.0)


def condition(signals: Signals) -> Conditioned:
    """Band-limit and scale every window from its own samples, so that rate and units drop out."""
    alive = signals.alive(signals.ppg)
    ppg, ppg_level = _unit_power(signals.band(signals.ppg, alive, BAND_HZ, LENGTH))
    ppg_level = (ppg_level * alive).sum(-1) / alive.sum(-1).clamp_min(1)
    if signals.acc is None:
        return Conditioned(ppg, alive, None, torch.stack([ppg_level, ppg_level * 0], dim=-1))
    acc = signals.band(signals.acc, signals.complete(signals.acc), BAND_HZ, LENGTH)
    # One scale for all axes, so that turning the sensor changes nothing.
    joint, acc_level = _unit_power(acc.flatten(-2))
    levels = torch.stack([ppg_level, acc_level], dim=-1)
    return Conditioned(ppg, alive, joint.reshape(acc.shape), levels)


def _unit_power(signal: Tensor) -> tuple[Tensor, Tensor]:
    """A signal at unit power, and the logarithm of its amplitude. Zeros stay zeros."""
    # Scaling by the mean magnitude first keeps the squares inside float32's range.
    size = signal.abs().mean(-1, keepdim=True).clamp_min(1e-30)
    scaled = signal / size
    amplitude = scaled.square().mean(-1, keepdim=True).clamp_min(1e-6).sqrt()
    return scaled / amplitude, (size * amplitude).log().squeeze(-1)
