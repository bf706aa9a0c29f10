"""A support vector machine whose cost is linear in the number of examples."""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ppgtorch.errors import InputError

_CHUNK = 8192
_MOST_PASSES = 30


class Svm(nn.Module):
    """Two classes, by the squared hinge loss, with probabilities by Platt's scaling.

    With `landmarks` the kernel is Gaussian, in Nyström's approximation; with 0 it is linear.
    Features are standardised inside.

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
        search = MarginSearch(self)
        search.start(features)
        weights = torch.ones_like(features[:, 0]) if weights is None else weights
        for _ in range(_MOST_PASSES):
            for batch in zip(*(x.split(_CHUNK) for x in (features, labels, weights)), strict=True):
                search.accumulate(*batch)
            if search.update():
                break
        return self

    def _lifted(self, features: Tensor) -> Tensor:
        standard = (features - self.mean) / self.scale
        return self._kernel(standard) if len(self.landmarks) else standard

    def _kernel(self, points: Tensor) -> Tensor:
        squares = points.square().sum(-1, keepdim=True) + self.landmarks.square().sum(-1)
        return torch.exp((self.gamma * (2 * points @ self.landmarks.mT - squares)).clamp(-60, 0))


class MarginSearch:
    """Newton's method on an `Svm`. A pass is one step, made of sums over batches and processes."""

    def __init__(self, svm: Svm) -> None:
        self.svm = svm
        self._sums: list[Tensor] = []

    def start(self, sample: Tensor) -> None:
        """Take the scale and the landmarks from a sample (examples, features)."""
        svm = self.svm
        svm.mean.copy_(sample.mean(0))
        svm.scale.copy_(sample.std(0).nan_to_num(1.0).clamp_min(1e-6))
        drawn = torch.randperm(len(sample), generator=torch.Generator().manual_seed(0))[:4096]
        pool = (sample[drawn] - svm.mean) / svm.scale
        # Each landmark is the point farthest from those before it, so that none is wasted.
        distance = pool.square().sum(-1).neg()
        for number, landmark in enumerate(svm.landmarks):
            landmark.copy_(pool.index_select(0, distance.argmax()[None])[0])
            latest = (pool - landmark).square().sum(-1)
            distance = torch.minimum(distance, latest) if number else latest
        svm.weights.zero_()

    def accumulate(self, features: Tensor, labels: Tensor, weights: Tensor) -> None:
        svm = self.svm
        lifted, target = pad(svm._lifted(features), (0, 1), value=1.0).double(), labels.double()
        decision, sign = lifted @ svm.weights.double(), 2 * target - 1
        inside = lifted.mT * (weights * (sign * decision < 1))
        line = torch.stack([decision, torch.ones_like(decision)])
        chance = torch.sigmoid(svm.platt.double() @ line)
        sums = [
            inside @ lifted,
            inside @ sign,
            (line * weights * chance * (1 - chance)) @ line.mT,
            line @ (weights * (target - chance)),
        ]
        self._sums = [a + b for a, b in zip(self._sums, sums, strict=True)] if self._sums else sums

    def update(self, total: Callable[[Tensor], Tensor] = lambda own: own) -> bool:
        """End a pass, and say whether the fit has settled. `total` sums a tensor over processes."""
        curvature, pull, platt_curvature, platt_pull = map(total, self._sums)
        svm, self._sums = self.svm, []
        size = len(svm.weights)
        penalty = torch.eye(size, dtype=pull.dtype, device=pull.device)
        if len(svm.landmarks):
            # The ridge keeps the weights small enough to be summed in float32.
            penalty[:-1, :-1] = 1e-2 * penalty[:-1, :-1] + svm._kernel(svm.landmarks)
        penalty[-1, -1] = 1e-6
        weights = torch.linalg.solve(curvature + penalty / (2 * svm.c), pull)
        change = weights - svm.weights
        moved = change @ curvature @ change / curvature[-1, -1].clamp_min(1e-12)
        # A weak prior keeps the slope finite where the classes do not overlap.
        prior = 0.1 * torch.eye(2, dtype=pull.dtype, device=pull.device)
        step = torch.linalg.solve(platt_curvature + prior, platt_pull - 0.1 * svm.platt)
        svm.platt += (step / step.abs().max().clamp_min(1) * svm.weights.any()).float()
        svm.weights.copy_(weights)
        return bool((moved < 1e-6) & (step.abs().max() < 1e-2))
