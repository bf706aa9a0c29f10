"""The Bayes classifier over a KLT and a Gaussian mixture for each class."""

import torch
from torch import Tensor, nn

from ppgtorch.errors import InputError
from ppgtorch.functional.precision import full_precision
from ppgtorch.nn.gmm import Gmm
from ppgtorch.nn.klt import Klt


class BayesClassifier(nn.Module):
    """Any number of equally likely classes: (..., features) -> log posteriors (..., classes)."""

    def __init__(self, features: int, classes: int, kept: int = 10, components: int = 12) -> None:
        super().__init__()
        self.klt = Klt(features, min(kept, features))
        self.mixtures = nn.ModuleList(Gmm(min(kept, features), components) for _ in range(classes))

    @full_precision()
    def forward(self, features: Tensor) -> Tensor:
        points = self.klt(features)
        return torch.stack([mixture(points) for mixture in self.mixtures], dim=-1).log_softmax(-1)

    def fit(self, features: Tensor, labels: Tensor) -> "BayesClassifier":
        """Fit to (examples, features) and each example's class, counted from 0."""
        points = self.klt.fit(features)(features)
        for label, mixture in enumerate(self.mixtures):
            if len(own := points[labels == label]) < 2:
                raise InputError(f"class {label} has {len(own)} examples. Give each class several.")
            assert isinstance(mixture, Gmm)
            mixture.fit(own)
        return self
