"""A support vector classifier for any number of classes."""

from itertools import combinations
from typing import Any, Literal

import numpy as np
import torch
from sklearn.utils.validation import check_array
from torch import Tensor

from ppgtorch.errors import InputError, unknown
from ppgtorch.estimators.classifier import TorchClassifier, like, on_host
from ppgtorch.nn.svm import NewtonSolver, Svm


class SvmClassifier(TorchClassifier):
    """As scikit-learn's `SVC`, in time that is linear in the number of examples.

    One `nn.Svm` is fitted for each pair of classes, and their probabilities are coupled after Price
    and others (1995). As with `SVC`, scale the features first.

    Args:
        C: the weight of the loss against the margin.
        kernel: "rbf" or "linear".
        gamma: of the kernel exp(-gamma distance^2); "scale" is 1 / (features * variance of X).
        n_landmarks: the most examples that stand for the kernel, in Nyström's approximation.
        max_iter: the most passes over the examples.
        device: where to compute; by default where the `X` of `fit` is.

    Example:
        >>> import numpy as np
        >>> from ppgtorch.estimators import SvmClassifier
        >>> X = np.random.default_rng(0).normal(size=(300, 2))
        >>> model = SvmClassifier().fit(X, np.where(np.hypot(*X.T) > 1, "far", "near"))
        >>> model.predict([[0.0, 0.0]]).tolist(), model.decision_function(X).shape
        (['near'], (300,))
    """

    def __init__(
        self,
        C: float = 1.0,
        *,
        kernel: Literal["rbf", "linear"] = "rbf",
        gamma: float | Literal["scale"] = "scale",
        n_landmarks: int = 256,
        max_iter: int = 100,
        device: str | torch.device | None = None,
    ) -> None:
        self.C, self.kernel, self.gamma = C, kernel, gamma
        self.n_landmarks, self.max_iter, self.device = n_landmarks, max_iter, device

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "SvmClassifier":
        """Fit to `X` (examples, features) in numpy, pandas or torch, and labels `y` of any kind.

        `sample_weight` says how much each example counts.
        """
        if self.kernel not in ("rbf", "linear"):
            raise unknown("kernel", self.kernel, ("rbf", "linear"))
        self._require_positive("C", "n_landmarks", "max_iter", *["gamma"] * (self.gamma != "scale"))
        features, labels = self._examples(X, y)
        weights = _weights(sample_weight, features)
        counted = weights > 0
        features, labels, weights = features[counted], labels[counted], weights[counted]
        if len(labels.unique()) < len(self.classes_):
            raise InputError("a class has only sample weights of zero. Leave its examples out.")
        gamma = _scale_gamma(features, weights) if self.gamma == "scale" else self.gamma
        modules, passes = [], []
        for first, second in combinations(range(len(self.classes_)), 2):
            pair = (labels == first) | (labels == second)
            # Sorted and without repeats, so that the order of the examples makes no difference.
            distinct = features[pair].cpu().unique(dim=0).to(features)
            landmarks = min(self.n_landmarks, len(distinct)) * (self.kernel == "rbf")
            solver = NewtonSolver(Svm(features.shape[1], landmarks, self.C, gamma).to(features))
            solver.start(distinct, standardize=False)
            examples = features[pair], labels[pair] == second, weights[pair]
            passes.append(solver.solve(*examples, self.max_iter))
            modules.append(solver.svm)
        self.modules_ = modules
        self._count_passes(passes)
        return self

    def decision_function(self, X: Any) -> Any:
        """The logit of the second of two classes for each row of `X`; for more, the log-probabilities."""
        scores = self._log_probability(self._features(X))
        return like(X, scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores)

    def _log_probability(self, features: Tensor) -> Tensor:
        count = len(self.classes_)
        first, second = torch.triu_indices(count, count, 1, device=features.device)
        pairs = [svm.platt[0] * svm.decision(features) + svm.platt[1] for svm in self.modules_]
        # The logit of each column's class against each row's.
        logits = features.new_zeros(len(features), count, count)
        logits[:, first, second] = torch.stack(pairs, -1)
        return (logits - logits.mT).logsumexp(-1).neg().log_softmax(-1)


def _weights(given: Any, features: Tensor) -> Tensor:
    if given is None:
        return torch.ones_like(features[:, 0])
    weights = check_array(on_host(given), ensure_2d=False, dtype=np.float64, copy=True)
    if weights.shape != (len(features),) or (weights < 0).any():
        raise InputError(f"sample_weight must be {len(features)} numbers, none below zero.")
    return torch.from_numpy(weights).to(features)


def _scale_gamma(features: Tensor, weights: Tensor) -> float:
    fractions = weights / weights.sum()
    variance = fractions @ (features - fractions @ features.mean(1)).square().mean(1)
    return 1 / (features.shape[1] * float(variance)) if variance > 0 else 1.0
