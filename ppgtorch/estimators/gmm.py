"""The Bayes classifier over a Gaussian mixture for each class."""

from typing import Any

import torch
from torch import Tensor

from ppgtorch.estimators.classifier import TorchClassifier
from ppgtorch.nn.gmm import EmSolver, Gmm

_BATCH_SIZE = 8192


class GmmClassifier(TorchClassifier):
    """A mixture with full covariances for each class, weighted by the class's frequency.

    Args:
        n_components: the most Gaussians per class. Each keeps as many as its examples support.
        reg_covar: what is added to each variance, as in scikit-learn's `GaussianMixture`.
        max_iter: the most passes over a class's examples.
        device: where to compute; by default where the `X` of `fit` is.

    Example:
        >>> import torch
        >>> from ppgtorch.estimators import GmmClassifier
        >>> X = torch.randn(300, 2)
        >>> GmmClassifier(n_components=3).fit(X, X[:, 0] > 0).predict(torch.tensor([[2.0, 0.0]]))
        tensor([True])
    """

    def __init__(
        self,
        n_components: int = 1,
        *,
        reg_covar: float = 1e-6,
        max_iter: int = 2000,
        device: str | torch.device | None = None,
    ) -> None:
        self.n_components, self.reg_covar = n_components, reg_covar
        self.max_iter, self.device = max_iter, device

    def fit(self, X: Any, y: Any) -> "GmmClassifier":
        """Fit to `X` (examples, features) in numpy, pandas or torch, and labels `y` of any kind."""
        self._require_positive("n_components", "reg_covar", "max_iter")
        features, labels = self._examples(X, y)
        # EM sums squares, in which a large offset would drown the variance.
        self.offset_ = features.mean(0)
        modules, passes = [], []
        for label in range(len(self.classes_)):
            points = features[labels == label] - self.offset_
            solver = EmSolver(Gmm(points.shape[1], self.n_components).to(points))
            solver.start(points[:: len(points) // _BATCH_SIZE + 1], self.reg_covar)
            passes.append(solver.solve(points.split(_BATCH_SIZE), self.max_iter))
            modules.append(solver.best)
        self.class_prior_ = labels.cpu().bincount().numpy() / len(labels)
        self.modules_ = modules
        self._count_passes(passes)
        return self

    def _log_probability(self, features: Tensor) -> Tensor:
        densities = torch.stack([mixture(features - self.offset_) for mixture in self.modules_], -1)
        return (densities + densities.new_tensor(self.class_prior_).log()).log_softmax(-1)
