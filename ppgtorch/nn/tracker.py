"""The learned heart-rate tracker: a small network on either side of a hidden Markov model."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import relu

from ppgtorch.functional.markov import (
    filter_beliefs,
    filter_one_step,
    quantiles,
    random_walk,
    smooth_beliefs,
)
from ppgtorch.functional.precision import full_precision
from ppgtorch.nn.front_ends import CountingFrontEnd, Features, SpectralFrontEnd, State
from ppgtorch.nn.rate_features import LOW_BPM, RATES, Conditioned, interleave
from ppgtorch.nn.storage import Model, accept_former_names
from ppgtorch.settings import override

CELLS = RATES // 2
"""The network works on cells of two neighbouring rates."""
FINE_LOW_BPM = LOW_BPM - 0.5
"""The output is a distribution over twice as many rates, 1 bpm apart, from this one up."""

_LONGEST_STEP = 12
"""The HMM learns a weight for each change of fewer than this many rates between windows."""
_JUMP_PROBABILITY = 1e-4
"""The probability of a change to any rate, which lets a lost track recover."""
_LEAST_LOG_LIKELIHOOD = -16
"""Bounds one window's evidence against a rate, so that four steps stay in float32's range."""
_EMPTY_BIAS = -1e4
_LEAST_SIDE = 0.35
"""Calibration leaves at least this fraction of each side of the interval."""
_FORMER_NAMES = {
    "overview": "global_context",
    "recall": "belief_convolution",
    "verdict": "gate",
    "answer": "head",
}


@dataclass(frozen=True)
class TrackerShape:
    """The network's channels, and each layer's dilation in windows and in cells (0 for one tap).

    `front_end` is 1 in the models of format 1; `nn/front_ends.py` describes both.
    """

    width: int = 32
    layers: tuple[tuple[int, int], ...] = ((0, 2), (1, 0), (0, 1), (4, 0))
    front_end: Literal[1, 2] = 2


class TrackerOutput(NamedTuple):
    """What the network gives. Each tensor is (batch, windows, ...).

    Attributes:
        log_probability: of the 192 fine rates, 1 bpm apart from `FINE_LOW_BPM`.
        log_belief: of the HMM's 96 rates.
        embedding: the last hidden layer, averaged over rates by the HMM's belief; `width` features.
        channel_weight: from 0 for a channel of no use to 1 for the best.
        out_of_range: the logits of a pulse that is too slow and too fast; None with front end 1.
    """

    log_probability: Tensor
    log_belief: Tensor
    embedding: Tensor
    channel_weight: Tensor
    out_of_range: Tensor | None


class TrackerNetwork(nn.Module):
    """Conditioned windows in, a distribution over heart rate for each out.

    One set of weights serves both modes: causally, each layer's tap on the future is left out, and
    so is the backward pass. Activations are (batch, windows, cells, channels).

    Attributes:
        margin_bpm: what calibration adds to each side of the 90% interval.
        blur_bpm: what it takes off each side, in quadrature, since a distribution over steps of
            1 bpm is wider than the error on a clean pulse. None with front end 1.
    """

    margin_bpm: Tensor
    blur_bpm: Tensor | None
    levels: Tensor

    def __init__(self, shape: TrackerShape) -> None:
        super().__init__()
        self.shape, width = shape, shape.width
        self.history_windows = sum(dilation for dilation, _ in shape.layers)
        front_end = SpectralFrontEnd() if shape.front_end == 1 else CountingFrontEnd()
        self.front_end = front_end
        self.stem = nn.Conv2d(2 * front_end.planes, width, (1, 3), padding=(0, 1))
        self.global_context = nn.Sequential(
            nn.Linear(2 * width + front_end.context + 1, width), nn.ReLU(), nn.Linear(width, width)
        )
        self.layers = nn.ModuleList(
            nn.Conv2d(width, width, (3 if in_time else 1, 3 if in_rate else 1))
            for in_time, in_rate in shape.layers
        )
        self.likelihood = nn.Linear(width, 2)
        self.log_steps = nn.Parameter(-0.9 * torch.arange(float(_LONGEST_STEP)) ** 0.9)
        self.belief_convolution = nn.Conv2d(4 + 2 * front_end.cues, width, (1, 5), padding=(0, 2))
        self.gate = nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, width + 1))
        self.head = nn.Conv2d(width, 4, (1, 3), padding=(0, 1))
        self.range_head = None
        if shape.front_end > 1:
            self.range_head = nn.Sequential(nn.Linear(width, 16), nn.ReLU(), nn.Linear(16, 2))
        self.register_buffer("margin_bpm", torch.zeros(()))
        self.register_buffer("blur_bpm", torch.zeros(()) if shape.front_end > 1 else None)
        self.register_buffer("levels", torch.tensor([0.05, 0.5, 0.95]), persistent=False)
        accept_former_names(self, _FORMER_NAMES)

    @classmethod
    def of(cls, model: Model) -> "TrackerNetwork":
        network = cls(override(TrackerShape(front_end=1), model.settings))
        model.load_into(network)
        return network

    def initial_state(self, ppg: Tensor) -> State:
        """What a causal pass starts from, for raw PPG like this: (batch, channels, time)."""
        batch = ppg.shape[0]
        return {
            "belief": ppg.new_ones(batch, RATES),
            **self.front_end.initial_state(ppg),
            "history": ppg.new_zeros(batch, self.history_windows, CELLS, self.shape.width),
        }

    def forward(
        self, windows: Conditioned, state: State, causal: bool
    ) -> tuple[TrackerOutput, State]:
        """Each window's distribution over heart rate, and the state after the last window."""
        features, remembered = self.front_end(windows, state)
        output, state = self.track(features, state, causal)
        if torch.is_grad_enabled() and self.range_head and not torch.compiler.is_exporting():
            # DDP wants a gradient for every parameter, also those that a loss on the rate misses.
            unused = (*self.range_head.parameters(), *self.front_end.parameters())
            zero = 0 * torch.stack([parameter.sum() for parameter in unused]).sum()
            output = output._replace(log_probability=output.log_probability + zero)
        return output, {"belief": state["belief"], **remembered, "history": state["history"]}

    def track(self, features: Features, state: State, causal: bool) -> tuple[TrackerOutput, State]:
        """All that follows the front end. It overwrites `features.planes`."""
        valid = features.channel_weight.amax(-1, keepdim=True).sign()
        hidden = self._describe(features, valid, causal)
        hidden, history = self._relate(hidden, state["history"], causal)

        evidence = self.likelihood(relu(hidden)).flatten(2).to(valid.dtype) * valid
        relative = evidence - evidence.detach().amax(-1, keepdim=True)
        likelihood = relative.clamp_min(_LEAST_LOG_LIKELIHOOD).exp()
        with full_precision():
            transition = random_walk(self.log_steps.exp(), RATES, _JUMP_PROBABILITY)
            if causal and torch.compiler.is_exporting() and likelihood.shape[1] == 1:
                belief = filter_one_step(likelihood, transition, state["belief"], _LONGEST_STEP)
            elif causal:
                belief = filter_beliefs(likelihood, transition, state["belief"])
            else:
                belief = smooth_beliefs(likelihood, transition)
        return self._refine(hidden, belief, features), {"belief": belief[:, -1], "history": history}

    def interval(self, log_probability: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The low end of the calibrated 90% interval, the median and the high end, in bpm."""
        found = rate_quantiles(log_probability, self.levels)
        return calibrated(found, self.blur_bpm, self.margin_bpm)

    def _describe(self, features: Features, valid: Tensor, causal: bool) -> Tensor:
        """Each window by itself, with what the front end knows of it as a whole."""
        planes = _cells(features.planes.mul_(4).sub_(0.8))
        hidden = _channels_last(self.stem(_channels_first(planes)))
        active = relu(hidden)
        mode = torch.full_like(active[:, :, 0, :1], 1.0 if causal else -1.0)
        summary = torch.cat([active.mean(2), 0.3 * active.amax(2), features.context, mode], -1)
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

    def _refine(self, hidden: Tensor, belief: Tensor, features: Features) -> TrackerOutput:
        """Place the rate between the HMM's states, and sharpen or flatten the HMM's belief."""
        log_belief = (belief + 1e-6).log()
        cues = interleave([4 * belief, 0.2 * log_belief + 1, *(3 * cue for cue in features.cues)])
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
        embedding = embedding[:, :, 0]
        out_of_range = None if self.range_head is None else self.range_head(embedding)
        return TrackerOutput(
            logits.log_softmax(-1), log_belief, embedding, features.channel_weight, out_of_range
        )


def rate_quantiles(log_probability: Tensor, levels: Tensor) -> Tensor:
    """The rate in bpm at each level: (..., fine rates), (levels,) -> (..., levels)."""
    return FINE_LOW_BPM + quantiles(log_probability.exp(), levels)


def calibrated(
    quantiles_bpm: Tensor, blur_bpm: Tensor | None, margin_bpm: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """A low quantile, the median and a high quantile (..., 3), with the calibration applied."""
    low, median, high = quantiles_bpm.unbind(-1)
    below, above = median - low, high - median
    if blur_bpm is not None:
        below, above = (
            torch.maximum(side.square() - blur_bpm.square(), (_LEAST_SIDE * side).square()).sqrt()
            for side in (below, above)
        )
    return median - below - margin_bpm, median, median + above + margin_bpm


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
