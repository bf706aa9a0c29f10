"""A support vector machine whose cost is linear in the number of examples."""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ppgtorch.errors import InputError

_CHUNK = 8192


class Svm(nn.Module):
    """Two classes, by the squared hinge loss, with probabilities by Platt's scaling.

    With `landmarks` the kernel is Gaussian, in Nyström's approximation; with 0 it is linear.
    Features are standardised inside. `fit` does it all; for data that comes in batches call `start`
    once, and then `accumulate` on every batch and `update`, until `update` returns True. Each such
    pass is a Newton step.

    Args:
        c: the weight of the loss against the margin, as scikit-learn's C.
        gamma: the kernel's exp(-gamma distance^2), on standardised features; 1 / features if None.
    """

    mean: Tensor
    scale: Tensor
    landmarks: Tensor
    weights: Tensor
    platt: Tensor

    def __init__(
        self, features: int, landmarks: int = 128, c: float = 1.0, gamma: float | None = None
    ) -> None:
        super().__init__()
        self.c, self.gamma = c, gamma or 1 / features
        self.register_buffer("mean", torch.zeros(features))
        self.register_buffer("scale", torch.ones(features))
        self.register_buffer("landmarks", torch.zeros(landmarks, features))
        self.register_buffer("weights", torch.zeros((landmarks or features) + 1))
        self.register_buffer("platt", torch.tensor([2.0, 0.0]))
        self._sums: list[Tensor] = []

    def forward(self, features: Tensor) -> Tensor:
        """The probability of the positive class: (..., features) -> (...)."""
        return torch.sigmoid(self.platt[0] * self.decision(features) + self.platt[1])

    def decision(self, features: Tensor) -> Tensor:
        """The signed distance from the boundary, in margins."""
        return (self._lifted(features) @ self.weights[:-1, None])[..., 0] + self.weights[-1]

    def fit(self, features: Tensor, labels: Tensor, weights: Tensor | None = None) -> "Svm":
        """From (examples, features), a bool for each, and how much each counts."""
        if labels.all() or not labels.any():
            raise InputError("the labels are all of one class. An SVM needs examples of both.")
        self.start(features)
        weights = torch.ones_like(features[:, 0]) if weights is None else weights
        for _ in range(30):
            for batch in zip(*(x.split(_CHUNK) for x in (features, labels, weights)), strict=True):
                self.accumulate(*batch)
            if self.update():
                break
        return self

    def start(self, sample: Tensor) -> None:
        """Take the scale and the landmarks from a sample (examples, features)."""
        self.mean.copy_(sample.mean(0))
        self.scale.copy_(sample.std(0).nan_to_num(1.0).clamp_min(1e-6))
        drawn = torch.randperm(len(sample), generator=torch.Generator().manual_seed(0))[:4096]
        pool = (sample[drawn] - self.mean) / self.scale
        # Each landmark is the point farthest from those before it, so that none is wasted.
        distance = pool.square().sum(-1).neg()
        for number, landmark in enumerate(self.landmarks):
            landmark.copy_(pool.index_select(0, distance.argmax()[None])[0])
            latest = (pool - landmark).square().sum(-1)
            distance = torch.minimum(distance, latest) if number else latest
        self.weights.zero_()

    def accumulate(self, features: Tensor, labels: Tensor, weights: Tensor) -> None:
        lifted, target = pad(self._lifted(features), (0, 1), value=1.0).double(), labels.double()
        decision, sign = lifted @ self.weights.double(), 2 * target - 1
        inside = lifted.mT * (weights * (sign * decision < 1))
        line = torch.stack([decision, torch.ones_like(decision)])
        chance = torch.sigmoid(self.platt.double() @ line)
        sums = [
            inside @ lifted,
            inside @ sign,
            (line * weights * chance * (1 - chance)) @ line.mT,
            line @ (weights * (target - chance)),
        ]
        self._sums = [a + b for a, b in zip(self._sums, sums, strict=True)] if self._sums else sums

    def update(self, total: Callable[[Tensor], Tensor] | None = None) -> bool:
        """End a pass, and say whether the fit has settled. `total` sums a tensor over processes."""
        curvature, pull, platt_curvature, platt_pull = map(total or torch.clone, self._sums)
        self._sums = []
        size = len(self.weights)
        penalty = torch.eye(size, dtype=pull.dtype, device=pull.device)
        if len(self.landmarks):
            # The ridge keeps the weights small enough to be summed in float32.
            penalty[:-1, :-1] = 1e-2 * penalty[:-1, :-1] + self._kernel(self.landmarks)
        penalty[-1, -1] = 1e-6
        weights = torch.linalg.solve(curvature + penalty / (2 * self.c), pull)
        change = weights - self.weights
        moved = change @ curvature @ change / curvature[-1, -1].clamp_min(1e-12)
        # A weak prior keeps the slope finite where the classes do not overlap.
        prior = 0.1 * torch.eye(2, dtype=pull.dtype, device=pull.device)
        step = torch.linalg.solve(platt_curvature + prior, platt_pull - 0.1 * self.platt)
        self.platt += (step / step.abs().max().clamp_min(1) * self.weights.any()).float()
        self.weights.copy_(weights)
        return bool((moved < 1e-6) & (step.abs().max() < 1e-2))

    def _lifted(self, features: Tensor) -> Tensor:
        standard = (features - self.mean) / self.scale
        return self._kernel(standard) if len(self.landmarks) else standard

    def _kernel(self, points: Tensor) -> Tensor:
        squares = points.square().sum(-1, keepdim=True) + self.landmarks.square().sum(-1)
        return torch.exp((self.gamma * (2 * points @ self.landmarks.mT - squares)).clamp(-60, 0))
