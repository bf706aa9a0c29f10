"""A support vector machine whose cost is linear in the number of examples."""

import warnings
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ppgtorch.errors import InputError
from ppgtorch.functional.precision import full_precision
from ppgtorch.nn.dtypes import for_fitting, promoted

_BATCH_SIZE = 8192
_MAX_PASSES = 100
_LANDMARK_CANDIDATES = 4096
_PLATT_PRIOR = 0.1
"""A weak prior on Platt's slope and intercept keeps them finite where the classes do not overlap."""


class Svm(nn.Module):
    """A support vector machine for two classes, with probabilities by Platt's scaling.

    It minimises the squared hinge loss, and standardises the features itself.

    Args:
        features: how many features an example has.
        landmarks: how many examples stand for the Gaussian kernel, in Nyström's approximation.
            With 0 the kernel is linear.
        c: the weight of the loss against the margin, as scikit-learn's C.
        gamma: the kernel's exp(-gamma distance^2), on standardised features; 1 / features if None.

    Example:
        >>> import torch
        >>> from ppgtorch.nn import Svm
        >>> points = torch.randn(500, 2)
        >>> svm = Svm(features=2).fit(points, points.norm(dim=1) > 1)
        >>> svm(torch.zeros(2)) < 0.5, svm.decision(torch.zeros(2)) < 0
        (tensor(True), tensor(True))
    """

    mean: Tensor
    scale: Tensor
    landmarks: Tensor
    weights: Tensor
    platt: Tensor
    _fitted = False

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
        self.float()

    @full_precision()
    def forward(self, features: Tensor) -> Tensor:
        """The probability of the positive class: (..., features) -> (...)."""
        return torch.sigmoid(self.platt[0] * self.decision(features) + self.platt[1])

    @full_precision()
    def decision(self, features: Tensor) -> Tensor:
        """The signed distance from the boundary, in margins: (..., features) -> (...)."""
        # The flag spares every later call a wait for the device.
        if not self._fitted and not self.weights.is_meta:
            if not self.weights.any():
                raise InputError("this Svm is not fitted. Call fit, or load a fitted one's state.")
            self._fitted = True
        mapped, weights = promoted(self._feature_map(features), self.weights)
        return (mapped @ weights[:-1, None])[..., 0] + weights[-1]

    @full_precision()
    def fit(self, features: Tensor, labels: Tensor, weights: Tensor | None = None) -> "Svm":
        """Fit the module in place, and return it.

        Args:
            features: (examples, features).
            labels: (examples,), of two values. True, or the larger, is the positive class.
            weights: (examples,), how much each counts.
        """
        if features.shape[1:] != self.mean.shape or labels.shape != features.shape[:1]:
            raise InputError(
                f"features of shape {tuple(features.shape)} and labels of {tuple(labels.shape)}. "
                f"Pass (examples, {len(self.mean)}) and (examples,)."
            )
        if not features.isfinite().all():
            raise InputError("the features hold NaN or infinity. Fill or drop those examples.")
        classes = labels.unique()
        if len(classes) < 2:
            raise InputError("the labels are all of one class. An SVM needs examples of both.")
        if len(classes) > 2:
            raise InputError(
                f"the labels have {len(classes)} classes, and an Svm tells two apart. Use "
                "ppgtorch.estimators.SvmClassifier, which takes any number."
            )
        features = features if features.is_floating_point() else features.to(self.mean.dtype)
        solver = NewtonSolver(self)
        solver.start(features)
        weights = torch.ones_like(features[:, 0]) if weights is None else weights
        if not solver.solve(features, labels == classes[1], weights, _MAX_PASSES):
            warnings.warn(
                f"the SVM did not converge in {_MAX_PASSES} passes. Lower c, or check the features "
                "for outliers.",
                RuntimeWarning,
                stacklevel=3,
            )
        return self

    def _load_from_state_dict(self, *args: Any, **kwargs: Any) -> None:
        super()._load_from_state_dict(*args, **kwargs)
        self._fitted = not self.weights.is_meta and bool(self.weights.any())

    def _feature_map(self, features: Tensor) -> Tensor:
        standard = (features - self.mean) / self.scale
        return self._kernel(standard) if len(self.landmarks) else standard

    def _kernel(self, points: Tensor) -> Tensor:
        points, landmarks = promoted(points, self.landmarks)
        squares = points.square().sum(-1, keepdim=True) + landmarks.square().sum(-1)
        return torch.exp((self.gamma * (2 * points @ landmarks.mT - squares)).clamp(-60, 0))


class NewtonSolver:
    """Newton's method on an `Svm`. Each pass over the data is one step, summed over its batches.

    Attributes:
        loss: the mean squared hinge loss of the weights that the last pass began with.
    """

    def __init__(self, svm: Svm) -> None:
        self.svm = svm
        self.loss = torch.nan
        self._sums: list[Tensor] = []

    @full_precision()
    def start(self, sample: Tensor, standardize: bool = True) -> None:
        """Take the scale and the landmarks from a sample (examples, features)."""
        svm = self.svm
        svm.mean.copy_(sample.mean(0))
        if standardize:
            svm.scale.copy_(sample.std(0).nan_to_num(1.0).clamp_min(1e-6))
        generator = torch.Generator().manual_seed(0)
        drawn = torch.randperm(len(sample), generator=generator, device="cpu")[
            :_LANDMARK_CANDIDATES
        ]
        pool = (sample[drawn] - svm.mean) / svm.scale
        # Each landmark is the point farthest from those before it, so that none is wasted.
        distance = pool.square().sum(-1).neg()
        for number, landmark in enumerate(svm.landmarks):
            landmark.copy_(pool.index_select(0, distance.argmax()[None])[0])
            latest = (pool - landmark).square().sum(-1)
            distance = torch.minimum(distance, latest) if number else latest
        svm.weights.zero_()

    def solve(self, features: Tensor, labels: Tensor, weights: Tensor, max_passes: int) -> int:
        """Fit to examples in memory. Returns the passes that it took, or 0 if it did not converge."""
        for passes in range(1, max_passes + 1):
            batches = (x.split(_BATCH_SIZE) for x in (features, labels, weights))
            for batch in zip(*batches, strict=True):
                self.accumulate(*batch)
            if self.update():
                return passes
        return 0

    @full_precision()
    def accumulate(self, features: Tensor, labels: Tensor, weights: Tensor) -> None:
        """Add a batch to the sums of this pass."""
        svm = self.svm
        mapped = pad(for_fitting(svm._feature_map(features)), (0, 1), value=1.0)
        target, weights = for_fitting(labels), for_fitting(weights)
        decision, sign = mapped @ for_fitting(svm.weights), 2 * target - 1
        in_margin = mapped.mT * (weights * (sign * decision < 1))
        platt_inputs = torch.stack([decision, torch.ones_like(decision)])
        probability = torch.sigmoid(for_fitting(svm.platt) @ platt_inputs)
        sums = [
            in_margin @ mapped,
            in_margin @ sign,
            (platt_inputs * weights * probability * (1 - probability)) @ platt_inputs.mT,
            platt_inputs @ (weights * (target - probability)),
            torch.stack([weights @ (1 - sign * decision).clamp_min(0).square(), weights.sum()]),
        ]
        self._sums = [a + b for a, b in zip(self._sums, sums, strict=True)] if self._sums else sums

    @full_precision()
    def update(self, total: Callable[[Tensor], Tensor] = lambda own: own) -> bool:
        """End a pass, and say whether the fit has converged. `total` sums a tensor over processes."""
        hessian, right_side, platt_hessian, platt_gradient, losses = map(total, self._sums)
        svm, self._sums, self.loss = self.svm, [], float(losses[0] / losses[1])
        penalty = torch.ones_like(right_side).diag()
        if len(svm.landmarks):
            # The ridge keeps the weights small enough to be summed in float32.
            penalty[:-1, :-1] = 1e-2 * penalty[:-1, :-1] + for_fitting(svm._kernel(svm.landmarks))
        penalty[-1, -1] = 1e-6
        weights = torch.linalg.solve(hessian + penalty / (2 * svm.c), right_side)
        change = weights - for_fitting(svm.weights)
        mean_square_change = change @ hessian @ change / hessian[-1, -1].clamp_min(1e-12)
        step = torch.linalg.solve(
            platt_hessian + _PLATT_PRIOR * torch.ones_like(platt_gradient).diag(),
            platt_gradient - for_fitting(_PLATT_PRIOR * svm.platt),
        )
        # Before the first step every decision is zero, so there is nothing to scale yet.
        svm.platt += (step / step.abs().max().clamp_min(1)).to(svm.platt) * svm.weights.any()
        svm.weights.copy_(weights.to(svm.weights.dtype))
        svm._fitted = True
        return bool((mean_square_change < 1e-6) & (step.abs().max() < 1e-2))
