"""The learned heart-rate tracker: a small network on either side of a hidden Markov model."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import relu

from ppgtorch.functional.markov import filter_beliefs, random_walk, smooth_beliefs
from ppgtorch.functional.windowing import sliding_windows
from ppgtorch.nn.rate_features import FEATURES, LOW_BPM, RATES, Conditioned, rate_features
from ppgtorch.nn.storage import Model
from ppgtorch.settings import override

CELLS = RATES // 2
"""The network works on cells of two neighbouring rates."""
FINE_LOW_BPM = LOW_BPM - 0.5
"""The answer is a distribution over twice as many rates, 1 bpm apart, from this one up."""

_LEVELS_KEPT = 32


@dataclass(frozen=True)
class TrackerShape:
    """The network's channels, and how many windows and cells away each layer's taps lie."""

    width: int = 32
    layers: tuple[tuple[int, int], ...] = ((0, 2), (1, 0), (2, 1), (4, 0))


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
        self.reaches = [reach for reach, _ in shape.layers]
        self.stem = nn.Conv2d(2 * FEATURES, width, (1, 3), padding=(0, 1))
        self.overview = nn.Sequential(
            nn.Linear(2 * width + 7, width), nn.ReLU(), nn.Linear(width, width)
        )
        self.layers = nn.ModuleList(
            nn.Conv2d(width, width, (3 if reach else 1, 3 if spread else 1))
            for reach, spread in shape.layers
        )
        self.likelihood = nn.Linear(width, 2)
        self.log_steps = nn.Parameter(-0.9 * torch.arange(12.0) ** 0.9)
        self.recall = nn.Conv2d(4, width, (1, 5), padding=(0, 2))
        self.verdict = nn.Sequential(
            nn.Linear(width, width), nn.ReLU(), nn.Linear(width, width + 1)
        )
        self.answer = nn.Conv2d(width, 4, (1, 3), padding=(0, 1))
        self.register_buffer("margin_bpm", torch.zeros(()))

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
            "history": like.new_zeros(batch, sum(self.reaches), CELLS, self.shape.width),
        }

    def forward(
        self, windows: Conditioned, state: dict[str, Tensor], causal: bool
    ) -> tuple[Tensor, Tensor, dict[str, Tensor]]:
        """Log-probabilities of the fine rates and of the HMM's rates, a window; and the new state."""
        alive = windows.alive.any(-1, keepdim=True).to(windows.ppg.dtype)
        levels = torch.cat([state["levels"], torch.cat([windows.levels, alive], dim=-1)], dim=1)
        hidden = self._describe(rate_features(windows), _loudness(levels), alive, causal)
        hidden, history = self._relate(hidden, state["history"], causal)

        evidence = self.likelihood(relu(hidden)).flatten(2).to(alive.dtype) * alive
        likelihood = (evidence - evidence.amax(-1, keepdim=True)).clamp_min(-16).exp()
        with torch.autocast("cuda" if alive.is_cuda else "cpu", enabled=False):
            transition = random_walk(self.log_steps.exp(), RATES, jump=1e-4)
            if causal:
                belief = filter_beliefs(likelihood, transition, state["belief"])
            else:
                belief = smooth_beliefs(likelihood, transition)
        log_belief = (belief + 1e-6).log()
        state = {"belief": belief[:, -1], "levels": levels[:, -_LEVELS_KEPT:], "history": history}
        return self._refine(hidden, belief, log_belief), log_belief, state

    def _describe(self, features: Tensor, loudness: Tensor, alive: Tensor, causal: bool) -> Tensor:
        """Each window by itself, and how loud it is against those before it."""
        hidden = _last(self.stem(_first(_cells(features.mul_(4).sub_(0.8)))))
        active = relu(hidden)
        mode = torch.full_like(active[:, :, 0, :1], 1.0 if causal else -1.0)
        summary = torch.cat([active.mean(2), 0.3 * active.amax(2), loudness, mode], -1)
        # A window without signal is sunk below every ReLU, and so looks like no window at all.
        return hidden.add_(torch.where(alive > 0, self.overview(summary), -1e4)[:, :, None])

    def _relate(self, hidden: Tensor, history: Tensor, causal: bool) -> tuple[Tensor, Tensor]:
        """Let each window see its neighbours."""
        remembered, used = [], 0
        for layer, (reach, spread) in zip(self.layers, self.shape.layers, strict=True):
            assert isinstance(layer, nn.Conv2d)
            seen, weight, margin = relu(hidden), layer.weight, reach
            if causal and reach:
                seen = torch.cat([history[:, used : used + reach], seen], dim=1)
                remembered.append(seen[:, -reach:])
                weight, margin, used = weight[:, :, :2], 0, used + reach
            dilation = max(reach, 1), max(spread, 1)
            taps = torch.conv2d(_first(seen), weight, layer.bias, 1, (margin, spread), dilation)
            hidden = _last(taps).add_(hidden)
        return hidden, torch.cat(remembered, dim=1) if remembered else history

    def _refine(self, hidden: Tensor, belief: Tensor, log_belief: Tensor) -> Tensor:
        """Place the rate between the HMM's states, and sharpen or flatten the HMM's belief."""
        cues = torch.stack([4 * belief, 0.2 * log_belief + 1], dim=-1)
        hidden = _last(self.recall(_first(_cells(cues)))).add_(hidden).relu_()
        cell_belief = belief[..., ::2] + belief[..., 1::2]
        verdict = 2 * self.verdict(cell_belief[:, :, None] @ hidden).sigmoid()
        trust, gates = verdict[:, :, 0, :1], verdict[..., 1:]
        gated = hidden * gates if hidden.requires_grad else hidden.mul_(gates)
        offsets = _last(self.answer(_first(gated))).flatten(2)
        return (trust * _doubled(log_belief) + offsets).log_softmax(-1)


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


def _first(activations: Tensor) -> Tensor:
    return activations.permute(0, 3, 1, 2)


def _last(activations: Tensor) -> Tensor:
    return activations.permute(0, 2, 3, 1)


def _doubled(values: Tensor) -> Tensor:
    """Linear interpolation from the rates to the fine rates."""
    padded = torch.cat([values[..., :1], values, values[..., -1:]], dim=-1)
    near, far = 0.75 * values, 0.25 * padded
    return torch.stack([near + far[..., :-2], near + far[..., 2:]], dim=-1).flatten(-2)
