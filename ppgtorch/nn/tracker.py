"""The learned heart-rate tracker: a small network on either side of a hidden Markov model."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import relu

from ppgtorch.functional.markov import filter_beliefs, random_walk, smooth_beliefs
from ppgtorch.functional.windowing import sliding_windows
from ppgtorch.nn.rate_features import FEATURES, LOW_BPM, RATES, Conditioned, rate_features
from ppgtorch.nn.storage import Model, accept_former_names
from ppgtorch.settings import override

CELLS = RATES // 2
"""The network works on cells of two neighbouring rates."""
FINE_LOW_BPM = LOW_BPM - 0.5
"""The output is a distribution over twice as many rates, 1 bpm apart, from this one up."""

_LEVELS_KEPT = 32
"""Windows of amplitudes that the network remembers, which is about a minute."""
_LONGEST_STEP = 12
"""The HMM learns a weight for each change of fewer than this many rates between windows."""
_JUMP_PROBABILITY = 1e-4
"""The probability of a change to any rate, which lets a lost track recover."""
_LEAST_LOG_LIKELIHOOD = -16
"""Bounds one window's evidence against a rate, so that four steps stay in float32's range."""
_EMPTY_BIAS = -1e4
_FORMER_NAMES = {
    "overview": "global_context",
    "recall": "belief_convolution",
    "verdict": "gate",
    "answer": "head",
}


@dataclass(frozen=True)
class TrackerShape:
    """The network's channels, and each layer's dilation in windows and in cells (0 for one tap)."""

    width: int = 32
    layers: tuple[tuple[int, int], ...] = ((0, 2), (1, 0), (2, 1), (4, 0))


class TrackerOutput(NamedTuple):
    """What the network gives. Each tensor is (batch, windows, ...).

    Attributes:
        log_probability: of the 192 fine rates, 1 bpm apart from `FINE_LOW_BPM`.
        log_belief: of the HMM's 96 rates.
        embedding: the last hidden layer, averaged over rates by the HMM's belief; `width` features.
    """

    log_probability: Tensor
    log_belief: Tensor
    embedding: Tensor


class TrackerNetwork(nn.Module):
    """Conditioned windows in, a distribution over heart rate for each out.

    One set of weights serves both modes: causally, each layer's tap on the future is left out, and
    so is the backward pass. Activations are (batch, windows, cells, channels).

    Attributes:
        margin_bpm: what calibration adds to each side of the 90% interval.
    """

    margin_bpm: Tensor

    def __init__(self, shape: TrackerShape) -> None:
        super().__init__()
        self.shape, width = shape, shape.width
        self.history_windows = sum(dilation for dilation, _ in shape.layers)
        self.stem = nn.Conv2d(2 * FEATURES, width, (1, 3), padding=(0, 1))
        self.global_context = nn.Sequential(
            nn.Linear(2 * width + 7, width), nn.ReLU(), nn.Linear(width, width)
        )
        self.layers = nn.ModuleList(
            nn.Conv2d(width, width, (3 if in_time else 1, 3 if in_rate else 1))
            for in_time, in_rate in shape.layers
        )
        self.likelihood = nn.Linear(width, 2)
        self.log_steps = nn.Parameter(-0.9 * torch.arange(float(_LONGEST_STEP)) ** 0.9)
        self.belief_convolution = nn.Conv2d(4, width, (1, 5), padding=(0, 2))
        self.gate = nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, width + 1))
        self.head = nn.Conv2d(width, 4, (1, 3), padding=(0, 1))
        self.register_buffer("margin_bpm", torch.zeros(()))
        accept_former_names(self, _FORMER_NAMES)

    @classmethod
    def of(cls, model: Model) -> "TrackerNetwork":
        network = cls(override(TrackerShape(), model.settings))
        model.load_into(network)
        return network

    def initial_state(self, like: Tensor) -> dict[str, Tensor]:
        """What a causal pass starts from, for the batch size, device and dtype of `like`."""
        batch = like.shape[0]
        return {
            "belief": like.new_ones(batch, RATES),
            "levels": like.new_zeros(batch, _LEVELS_KEPT, 3),
            "history": like.new_zeros(batch, self.history_windows, CELLS, self.shape.width),
        }

    def forward(
        self, windows: Conditioned, state: dict[str, Tensor], causal: bool
    ) -> tuple[TrackerOutput, dict[str, Tensor]]:
        """Each window's distribution over heart rate, and the state after the last window."""
        valid = windows.alive.any(-1, keepdim=True).to(windows.ppg.dtype)
        levels = torch.cat([state["levels"], torch.cat([windows.levels, valid], dim=-1)], dim=1)
        hidden = self._describe(rate_features(windows), _loudness(levels), valid, causal)
        hidden, history = self._relate(hidden, state["history"], causal)

        evidence = self.likelihood(relu(hidden)).flatten(2).to(valid.dtype) * valid
        likelihood = (
            (evidence - evidence.amax(-1, keepdim=True)).clamp_min(_LEAST_LOG_LIKELIHOOD).exp()
        )
        with torch.autocast("cuda" if valid.is_cuda else "cpu", enabled=False):
            transition = random_walk(self.log_steps.exp(), RATES, _JUMP_PROBABILITY)
            if causal:
                belief = filter_beliefs(likelihood, transition, state["belief"])
            else:
                belief = smooth_beliefs(likelihood, transition)
        log_belief = (belief + 1e-6).log()
        state = {"belief": belief[:, -1], "levels": levels[:, -_LEVELS_KEPT:], "history": history}
        return self._refine(hidden, belief, log_belief), state

    def _describe(self, features: Tensor, loudness: Tensor, valid: Tensor, causal: bool) -> Tensor:
        """Each window by itself, and how loud it is against those before it."""
        hidden = _channels_last(self.stem(_channels_first(_cells(features.mul_(4).sub_(0.8)))))
        active = relu(hidden)
        mode = torch.full_like(active[:, :, 0, :1], 1.0 if causal else -1.0)
        summary = torch.cat([active.mean(2), 0.3 * active.amax(2), loudness, mode], -1)
        # An empty window gets a large negative bias, so its activations are zero.
        return hidden.add_(
            torch.where(valid > 0, self.global_context(summary), _EMPTY_BIAS)[:, :, None]
        )

    def _relate(self, hidden: Tensor, history: Tensor, causal: bool) -> tuple[Tensor, Tensor]:
        """Let each window see its neighbours."""
        remembered, used = [], 0
        for layer, (in_time, in_rate) in zip(self.layers, self.shape.layers, strict=True):
            assert isinstance(layer, nn.Conv2d)
            seen, weight, padding = relu(hidden), layer.weight, in_time
            if causal and in_time:
                seen = torch.cat([history[:, used : used + in_time], seen], dim=1)
                remembered.append(seen[:, -in_time:])
                weight, padding, used = weight[:, :, :2], 0, used + in_time
            dilation = max(in_time, 1), max(in_rate, 1)
            taps = torch.conv2d(
                _channels_first(seen), weight, layer.bias, 1, (padding, in_rate), dilation
            )
            hidden = _channels_last(taps).add_(hidden)
        return hidden, torch.cat(remembered, dim=1) if remembered else history

    def _refine(self, hidden: Tensor, belief: Tensor, log_belief: Tensor) -> TrackerOutput:
        """Place the rate between the HMM's states, and sharpen or flatten the HMM's belief."""
        cues = torch.stack([4 * belief, 0.2 * log_belief + 1], dim=-1)
        hidden = (
            _channels_last(self.belief_convolution(_channels_first(_cells(cues))))
            .add_(hidden)
            .relu_()
        )
        cell_belief = belief[..., ::2] + belief[..., 1::2]
        embedding = cell_belief[:, :, None] @ hidden
        gates = 2 * self.gate(embedding).sigmoid()
        sharpness, gates = gates[:, :, 0, :1], gates[..., 1:]
        gated = hidden * gates if torch.is_grad_enabled() else hidden.mul_(gates)
        offsets = _channels_last(self.head(_channels_first(gated))).flatten(2)
        logits = sharpness * _doubled(log_belief) + offsets
        return TrackerOutput(logits.log_softmax(-1), log_belief, embedding[:, :, 0])


def _loudness(levels: Tensor) -> Tensor:
    """The two log amplitudes over those of the last window, the last 16 s and the quietest of late.

    Motion adds to the pulse, so a signal that has grown is one whose strongest ridge is suspect.
    """
    spans = sliding_windows(levels.mT, _LEVELS_KEPT + 1, 1).transpose(1, 2)
    rise = (spans[:, :, :2, -1:] - spans[:, :, :2, :-1]) * spans[:, :, 2:, :-1]
    # An accelerometer that is absent has the level of zeros, which is no level to compare with.
    rise = rise * (rise.abs() < 40)
    cues = [2 * rise[..., -1], 1.5 * rise[..., -8:].mean(-1), 0.7 * rise.amax(-1)]
    return 2 * torch.cat(cues, dim=-1).tanh()


def _cells(planes: Tensor) -> Tensor:
    """(batch, windows, rates, features) -> (batch, windows, cells, 2 features)."""
    return planes.unflatten(2, (CELLS, 2)).flatten(3)


def _channels_first(activations: Tensor) -> Tensor:
    return activations.permute(0, 3, 1, 2)


def _channels_last(activations: Tensor) -> Tensor:
    return activations.permute(0, 2, 3, 1)


def _doubled(values: Tensor) -> Tensor:
    """Linear interpolation from the rates to the fine rates."""
    padded = torch.cat([values[..., :1], values, values[..., -1:]], dim=-1)
    near, far = 0.75 * values, 0.25 * padded
    return torch.stack([near + far[..., :-2], near + far[..., 2:]], dim=-1).flatten(-2)
