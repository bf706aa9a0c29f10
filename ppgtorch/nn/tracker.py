"""The learned heart-rate tracker: a small network on either side of a hidden Markov model."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import relu

from ppgtorch.functional.markov import filter_beliefs, random_walk, smooth_beliefs
from ppgtorch.nn.rate_features import FEATURES, LOW_BPM, RATES, Conditioned, rate_features
from ppgtorch.nn.storage import Model
from ppgtorch.settings import override

CELLS = RATES // 2
"""The network works on cells of two neighbouring rates."""
FINE_RATES = 2 * RATES
FINE_LOW_BPM = LOW_BPM - 0.5
"""The answer is a distribution over `FINE_RATES` rates, 1 bpm apart, from this one up."""


@dataclass(frozen=True)
class TrackerShape:
    """The network's channels, and how many windows each of its layers over time reaches."""

    width: int = 32
    reaches: tuple[int, ...] = (1, 2, 4)


class TrackerNetwork(nn.Module):
    """Conditioned windows in, a distribution over heart rate for each out.

    One set of weights serves both modes: causally, each layer's tap on the future is left out, and
    so is the backward pass. Activations are (batch, channels, windows, cells).
    """

    def __init__(self, shape: TrackerShape) -> None:
        super().__init__()
        self.shape, self.reaches, width = shape, shape.reaches, shape.width
        self.stem = nn.Conv2d(2 * FEATURES, width, (1, 3), padding=(0, 1))
        self.across = nn.Conv2d(width, width, (1, 3), padding=(0, 2), dilation=(1, 2))
        self.overview = nn.Sequential(
            nn.Linear(2 * width + 3, width), nn.ReLU(), nn.Linear(width, width)
        )
        self.along = nn.ModuleList(nn.Conv2d(width, width, 3) for _ in self.reaches)
        self.likelihood = nn.Conv2d(width, 2, 1)
        self.log_steps = nn.Parameter(-0.9 * torch.arange(12.0) ** 0.9)
        self.recall = nn.Conv2d(4, width, (1, 5), padding=(0, 2))
        self.verdict = nn.Sequential(
            nn.Linear(width, width), nn.ReLU(), nn.Linear(width, width + 1)
        )
        self.answer = nn.Conv2d(width, 4, (1, 3), padding=(0, 1))

    @classmethod
    def of(cls, model: Model) -> "TrackerNetwork":
        network = cls(override(TrackerShape(), model.settings))
        model.load_into(network)
        return network

    def initial_state(self, like: Tensor) -> dict[str, Tensor]:
        """What a causal pass starts from, for the batch size, device and dtype of `like`."""
        batch, width = like.shape[0], self.stem.out_channels
        return {
            "belief": like.new_ones(batch, RATES),
            "levels": like.new_zeros(batch, 1, 3),
            "history": like.new_zeros(batch, width, sum(self.reaches), CELLS),
        }

    def forward(
        self, windows: Conditioned, state: dict[str, Tensor], causal: bool
    ) -> tuple[Tensor, Tensor, dict[str, Tensor]]:
        """Log-probabilities of the fine rates and of the HMM's rates, a window; and the new state."""
        alive = windows.alive.any(-1, keepdim=True).to(windows.ppg.dtype)
        levels = torch.cat([state["levels"], torch.cat([windows.levels, alive], dim=-1)], dim=1)
        hidden = self._describe(rate_features(windows), levels, causal)
        hidden, history = self._relate(hidden, alive[:, None], state["history"], causal)

        evidence = _rates(self.likelihood(relu(hidden))) * alive
        likelihood = (evidence - evidence.amax(-1, keepdim=True)).clamp_min(-16).exp()
        transition = random_walk(self.log_steps.exp(), RATES, jump=1e-4)
        if causal:
            belief = filter_beliefs(likelihood, transition, state["belief"])
        else:
            belief = smooth_beliefs(likelihood, transition)
        log_belief = (belief + 1e-6).log()
        state = {"belief": belief[:, -1], "levels": levels[:, -1:], "history": history}
        return self._refine(hidden, belief, log_belief), log_belief, state

    def _describe(self, features: Tensor, levels: Tensor, causal: bool) -> Tensor:
        """Each window by itself, and how much louder it is than the one before."""
        hidden = self.stem(_cells(4 * features - 0.8))
        hidden = hidden + self.across(relu(hidden))
        before, now = levels[:, :-1], levels[:, 1:]
        change = 2 * torch.tanh(2 * (now - before)[..., :2]) * before[..., 2:]
        mode = torch.full_like(now[..., :1], 1.0 if causal else -1.0)
        last = relu(hidden).permute(0, 2, 3, 1)
        summary = torch.cat([last.mean(2), 0.3 * last.amax(2), change, mode], dim=-1)
        return hidden + self.overview(summary).mT[..., None]

    def _relate(
        self, hidden: Tensor, alive: Tensor, history: Tensor, causal: bool
    ) -> tuple[Tensor, Tensor]:
        """Let each window see its neighbours. One without signal looks like no window at all."""
        remembered = []
        pasts = history.split(list(self.reaches), dim=2)
        for layer, reach, past in zip(self.along, self.reaches, pasts, strict=True):
            assert isinstance(layer, nn.Conv2d)
            seen, weight, margin = relu(hidden) * alive, layer.weight, reach
            if causal:
                past = past.contiguous(memory_format=torch.channels_last)
                seen, weight, margin = torch.cat([past, seen], dim=2), weight[:, :, :2], 0
            remembered.append(seen[:, :, -reach:] if causal else past)
            hidden = hidden + torch.conv2d(seen, weight, layer.bias, 1, (margin, 1), (reach, 1))
        return hidden, torch.cat(remembered, dim=2)

    def _refine(self, hidden: Tensor, belief: Tensor, log_belief: Tensor) -> Tensor:
        """Place the rate between the HMM's states, and sharpen or flatten the HMM's belief."""
        cues = torch.stack([4 * belief, 0.2 * log_belief + 1], dim=-1)
        hidden = relu(hidden + self.recall(_cells(cues)))
        cell_belief = belief.unflatten(-1, (CELLS, 2)).sum(-1)
        believed = (cell_belief[:, :, None] @ hidden.permute(0, 2, 3, 1)).squeeze(2)
        verdict = self.verdict(believed)
        trust, gates = 2 * verdict[..., :1].sigmoid(), 2 * verdict[..., 1:].sigmoid()
        offsets = _rates(self.answer(hidden * gates.mT[..., None]))
        return (trust * _doubled(log_belief) + offsets).log_softmax(-1)


def _cells(planes: Tensor) -> Tensor:
    """(batch, windows, rates, features) -> (batch, 2 features, windows, cells), channels last."""
    return planes.unflatten(2, (CELLS, 2)).flatten(3).permute(0, 3, 1, 2)


def _rates(cells: Tensor) -> Tensor:
    """(batch, n, windows, cells) -> (batch, windows, n cells)."""
    return cells.permute(0, 2, 3, 1).flatten(2)


def _doubled(values: Tensor) -> Tensor:
    """Linear interpolation from the rates to the fine rates."""
    padded = torch.cat([values[..., :1], values, values[..., -1:]], dim=-1)
    pairs = torch.stack([padded[..., :-2], padded[..., 2:]], dim=-1)
    return (0.75 * values[..., None] + 0.25 * pairs).flatten(-2)
