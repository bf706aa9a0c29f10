"""The learned heart-rate tracker: a small network on either side of a hidden Markov model."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import pad, relu

from ppgtorch.functional import _routes
from ppgtorch.functional.chunking import in_chunks
from ppgtorch.functional.markov import (
    filter_beliefs,
    filter_one_step,
    random_walk,
    smooth_beliefs,
)
from ppgtorch.functional.precision import full_precision
from ppgtorch.functional.products import apply_linear
from ppgtorch.functional.windowing import between, interleaved
from ppgtorch.methods.cells import (
    CELLS,
    add_to_image,
    as_image,
    convolve_dilated,
    convolve_to_few,
    from_image,
    in_cells,
    maximum_over_cells,
)
from ppgtorch.methods.conditioned import Conditioned
from ppgtorch.methods.conditioning import condition
from ppgtorch.methods.tracker.front_end import (
    OFFLINE_CUES,
    Features,
    FrontEnd,
    State,
)
from ppgtorch.methods.tracker.rate_features import RATES, calibrated, rate_quantiles

_LONGEST_STEP = 12
"""The HMM learns a weight for each change of fewer than this many rates between windows."""
JUMP_PROBABILITY = 1e-4
"""The probability of a change to any rate, which lets a lost track recover."""
LEAST_LOG_LIKELIHOOD = -16
"""Bounds one window's evidence against a rate, so that four steps stay in float32's range."""
EMPTY_BIAS = -1e4
_DESCRIBED_AT_ONCE = 256
"""Windows. Side by side, their planes are the largest tensor that the network makes."""


@dataclass(frozen=True)
class TrackerShape:
    """What a tracker's network is built from.

    Attributes:
        width: the channels of each hidden layer.
        layers: each layer's dilation in windows and in cells, with 0 for one tap.
        modulated: whether what a window shows as a whole scales and tilts the channels, before the
            layers and after them. Otherwise it only shifts them, once.
        offline_stride: offline, the layers up to the HMM see one window in so many.
        level_noise: changes of log amplitude up to this are ignored, since the amplitude of a dead
            accelerometer varies by as much.
        level_lag: how many windows back an amplitude is compared, to notice a sudden rise.
        frozen: whether the network is the one in `frozen_networks.py`.
    """

    width: int = 24
    layers: tuple[tuple[int, int], ...] = ((0, 2), (1, 0), (0, 1), (4, 0))
    modulated: bool = True
    offline_stride: Literal[1, 2, 3] = 3
    level_noise: float = 0.2
    level_lag: Literal[1, 2] = 2
    frozen: bool = False


class TrackerOutput(NamedTuple):
    """What the network gives. Each tensor is (batch, windows, ...).

    Attributes:
        log_probability: of the 192 fine rates, 1 bpm apart from 29.5.
        log_belief: of the HMM's 96 rates.
        embedding: the last hidden layer, averaged over rates by the HMM's belief; `width` features.
        channel_weight: from 0 for a channel of no use to 1 for the best.
        out_of_range: the logits of a pulse that is too slow and too fast, if it has them.
        wear_statistics: the inputs of the wear classifier, if the front end finds them.
    """

    log_probability: Tensor
    log_belief: Tensor
    embedding: Tensor
    channel_weight: Tensor
    out_of_range: Tensor | None
    wear_statistics: Tensor | None = None


class TrackerNetwork(nn.Module):
    """Conditioned windows in, a distribution over heart rate for each out.

    One set of weights serves both modes: causally, each layer's tap on the future is left out, and
    so is the backward pass. Offline, the layers up to the HMM see only the anchors, one window in
    each stride, since neighbours share three quarters of their samples. A window between two anchors
    is refined from their activations and its own spectrum and count of upstrokes.

    Attributes:
        margin_bpm: what calibration adds to each side of the 90% interval.
        blur_bpm: what it takes off each side, in quadrature, since a distribution over steps of
            1 bpm is wider than the error on a clean pulse.
    """

    margin_bpm: Tensor
    blur_bpm: Tensor | None
    levels: Tensor
    positions: Tensor
    range_head: nn.Sequential | None
    removes_glitches = True
    condition = staticmethod(condition)

    def __init__(self, shape: TrackerShape, front_end_class: type[Any] = FrontEnd) -> None:
        super().__init__()
        self.shape, width = shape, shape.width
        self.history_windows = sum(dilation for dilation, _ in shape.layers)
        self.front_end = front_end = front_end_class(shape.level_noise, shape.level_lag)
        self.stem = nn.Conv2d(2 * front_end.planes, width, (1, 3), padding=(0, 1))
        self.global_context = _context_perceptron(shape, front_end.context)
        self.layers = nn.ModuleList(
            nn.Conv2d(width, width, (3 if in_time else 1, 3 if in_rate else 1))
            for in_time, in_rate in shape.layers
        )
        self.late_context = None
        if shape.modulated:
            self.late_context = _context_perceptron(shape, front_end.context)
        self.likelihood = nn.Linear(width, 2)
        self.log_steps = nn.Parameter(-0.9 * torch.arange(float(_LONGEST_STEP)) ** 0.9)
        self.belief_convolution = _belief_convolution(front_end.cues, width)
        self.gate = nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, width + 1))
        self.head = nn.Conv2d(width, 4, (1, 3), padding=(0, 1))
        self.anchor_convolution = self.between_convolution = None
        if shape.offline_stride > 1:
            self.anchor_convolution = _belief_convolution(front_end.cues + OFFLINE_CUES, width)
            self.between_convolution = _belief_convolution(front_end.cues + OFFLINE_CUES, width)
        self.range_head = nn.Sequential(nn.Linear(width, 16), nn.ReLU(), nn.Linear(16, 2))
        self.register_buffer("margin_bpm", torch.zeros(()))
        self.register_buffer("blur_bpm", torch.zeros(()))
        self.register_buffer("levels", torch.tensor([0.05, 0.5, 0.95]), persistent=False)
        positions = torch.linspace(-1, 1, CELLS, dtype=torch.float32)[:, None]
        self.register_buffer("positions", positions, persistent=False)

    def stride(self, causal: bool) -> int:
        """The step between the windows that the layers up to the HMM see."""
        return 1 if causal else self.shape.offline_stride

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
        if torch.is_grad_enabled() and self.range_head and not _routes.is_exporting():
            # DDP wants a gradient for every parameter, also those that a loss on the rate misses.
            zero = 0 * torch.stack([parameter.sum() for parameter in self.parameters()]).sum()
            output = output._replace(log_probability=output.log_probability + zero)
        return output, {"belief": state["belief"], **remembered, "history": state["history"]}

    def track(self, features: Features, state: State, causal: bool) -> tuple[TrackerOutput, State]:
        """All that follows the front end."""
        stride = self.stride(causal)
        valid = features.channel_weight.amax(-1, keepdim=True).sign()
        valid = valid[:, ::stride] if stride > 1 else valid
        context = pad(features.context, (0, 1), value=1.0 if causal else -1.0)
        describe = partial(self._describe, features.planes, context, valid)
        hidden = in_chunks(describe, valid, 1, _DESCRIBED_AT_ONCE)
        hidden, history = self._relate(hidden, state["history"], causal)
        if self.late_context is not None:
            hidden = self._modulate(self.late_context, hidden, context, valid)

        evidence = apply_linear(self.likelihood, relu(hidden))
        evidence = evidence.flatten(2).to(valid.dtype) * (valid if stride == 1 else stride * valid)
        relative = evidence - evidence.detach().amax(-1, keepdim=True)
        likelihood = relative.clamp_min(LEAST_LOG_LIKELIHOOD).exp()
        with full_precision():
            transition = random_walk(self.log_steps.exp(), RATES, JUMP_PROBABILITY)
            if causal and _routes.is_exporting() and likelihood.shape[1] == 1:
                belief = filter_one_step(likelihood, transition, state["belief"], _LONGEST_STEP)
            elif causal:
                belief = filter_beliefs(likelihood, transition, state["belief"])
            else:
                belief = smooth_beliefs(likelihood, transition.matrix_power(stride))
        if stride == 1:
            refined = self._refine(self.belief_convolution, hidden, belief, features.cues)
        else:
            refined = self._refine_strided(hidden, belief, features.cues, valid[..., 0])
        logits, log_belief, embedding = refined
        out_of_range = None if self.range_head is None else self.range_head(embedding)
        output = TrackerOutput(
            logits.log_softmax(-1),
            log_belief,
            embedding,
            features.channel_weight,
            out_of_range,
            features.wear_statistics,
        )
        return output, {"belief": belief[:, -1], "history": history}

    def interval(self, log_probability: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The low end of the calibrated 90% interval, the median and the high end, in bpm."""
        found = rate_quantiles(log_probability, self.levels)
        return calibrated(found, self.blur_bpm, self.margin_bpm)

    def _describe(
        self, planes: list[Tensor], context: Tensor, valid: Tensor, rows: slice
    ) -> Tensor:
        """Each of these windows by itself, with what the front end knows of it as a whole."""
        cells = in_cells([plane[:, rows] for plane in planes])
        # The planes' gain of 4 is applied to the weights, which are far fewer.
        weight, bias = 4 * self.stem.weight, self.stem.bias
        hidden = from_image(torch.conv2d(as_image(cells.sub_(0.2)), weight, bias, 1, (0, 1)))
        return self._modulate(self.global_context, hidden, context[:, rows], valid[:, rows])

    def _modulate(
        self, perceptron: nn.Module, hidden: Tensor, context: Tensor, valid: Tensor
    ) -> Tensor:
        """Shift, scale and tilt each channel over the rates, by what the window shows as a whole.

        This is done once a window and not once a cell, so it adds much to a narrow network for little.
        """
        active = relu(hidden)
        summary = torch.cat([active.mean(2), 0.3 * maximum_over_cells(active), context], -1)
        bias, *others = perceptron(summary)[:, :, None].split(self.shape.width, -1)
        # An empty window gets a large negative bias, so its activations are zero.
        bias = torch.where(valid[..., None] > 0, bias, EMPTY_BIAS)
        if not self.shape.modulated:
            return hidden + bias
        gain, tilt = others
        return torch.addcmul(bias, hidden, 2 * gain.sigmoid()).addcmul_(tilt, self.positions)

    def _relate(self, hidden: Tensor, history: Tensor, causal: bool) -> tuple[Tensor, Tensor]:
        """Let each window see its neighbours."""
        remembered, used = [], 0
        for layer, (in_time, in_rate) in zip(self.layers, self.shape.layers, strict=True):
            assert isinstance(layer, nn.Conv2d)
            seen, weight, padding = relu(hidden), layer.weight, in_time
            if causal and in_time:
                seen = torch.cat([history[:, used : used + in_time].to(seen.dtype), seen], dim=1)
                remembered.append(seen[:, -in_time:])
                weight, padding, used = weight[:, :, :2], 0, used + in_time
            image, dilation = as_image(seen), (max(in_time, 1), max(in_rate, 1))
            taps = convolve_dilated(image, weight, layer.bias, (padding, in_rate), dilation)
            hidden = add_to_image(taps, hidden)
        return hidden, torch.cat(remembered, dim=1) if remembered else history

    def _refine_strided(
        self, hidden: Tensor, belief: Tensor, cues: list[Tensor], valid: Tensor
    ) -> list[Tensor]:
        """`_refine` for every window, from the activations and beliefs of the anchors."""
        assert self.anchor_convolution is not None and self.between_convolution is not None
        stride, count = self.shape.offline_stride, cues[0].shape[1]
        cues = [pad(cue, (0, 0, 0, -count % stride)) for cue in cues]
        own = [[cue[:, step::stride] for cue in cues] for step in range(stride)]
        # With frozen weights, Inductor adds the convolution to its input in place, though `hidden`
        # is read again below. It would drop a plain copy, so this one clamps.
        copy = hidden.clamp_min(EMPTY_BIAS) if torch.compiler.is_compiling() else hidden
        phases = [self._refine(self.anchor_convolution, copy, belief, own[0])]
        activations, log_beliefs = (between(x, valid, stride) for x in (hidden, phases[0][1]))
        for each, log_belief, its_cues in zip(activations, log_beliefs, own[1:], strict=True):
            belief = log_belief.softmax(-1)
            phases.append(self._refine(self.between_convolution, each, belief, its_cues))
        return [interleaved(outputs, count) for outputs in zip(*phases, strict=True)]

    def _refine(
        self, convolution: nn.Conv2d, hidden: Tensor, belief: Tensor, cues: list[Tensor]
    ) -> list[Tensor]:
        """Place the rate between the HMM's states, and sharpen or flatten the HMM's belief.

        Returns the logits of the fine rates, the logarithm of the belief, and the embedding.
        """
        log_belief = (belief + 1e-6).log()
        planes = in_cells([4 * belief, 0.2 * log_belief + 1, *(3 * cue for cue in cues)])
        hidden = convolution(as_image(planes)).add_(as_image(hidden))
        hidden = from_image(hidden.relu_())
        cell_belief = belief[..., ::2] + belief[..., 1::2]
        embedding = cell_belief[:, :, None] @ hidden
        gates = 2 * self.gate(embedding).sigmoid()
        sharpness, gates = gates[:, :, 0, :1], gates[..., 1:]
        gated = hidden * gates if torch.is_grad_enabled() else hidden.mul_(gates)
        offsets = convolve_to_few(self.head, gated)
        return [
            torch.addcmul(offsets, sharpness, _doubled(log_belief)),
            log_belief,
            embedding[:, :, 0],
        ]


def _context_perceptron(shape: TrackerShape, context: int) -> nn.Sequential:
    """It takes each channel's mean and maximum, the front end's context and the mode."""
    width = shape.width
    hidden, outputs = (2 * width, 3 * width) if shape.modulated else (width, width)
    first = nn.Linear(2 * width + context + 1, hidden)
    return nn.Sequential(first, nn.ReLU(), nn.Linear(hidden, outputs))


def _belief_convolution(cues: int, width: int) -> nn.Conv2d:
    """It takes the belief, its logarithm and the cues, each at a cell's two rates."""
    return nn.Conv2d(2 * (2 + cues), width, (1, 5), padding=(0, 2))


def _doubled(values: Tensor) -> Tensor:
    """Linear interpolation from the rates to the fine rates."""
    padded = torch.cat([values[..., :1], values, values[..., -1:]], dim=-1)
    near, far = 0.75 * values, 0.25 * padded
    return torch.stack([near + far[..., :-2], near + far[..., 2:]], dim=-1).flatten(-2)
