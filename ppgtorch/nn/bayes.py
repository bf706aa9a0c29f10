"""The Bayes classifier over a KLT and a Gaussian mixture for each class."""

import torch
from torch import Tensor, nn

from ppgtorch.errors import InputError
from ppgtorch.functional.precision import full_precision
from ppgtorch.nn.gmm import Gmm
from ppgtorch.nn.klt import Klt


class BayesClassifier(nn.Module):
    """Any number of equally likely classes: (..., features) -> log posteriors (..., classes).

    Args:
        features, classes: how many there are of each.
        kept: the dimensions that the KLT keeps.
        components: the most Gaussians in a class's mixture.

    Example:
        >>> import torch
        >>> from ppgtorch.nn import BayesClassifier
        >>> labels = torch.arange(400) % 2
        >>> points = torch.randn(400, 3) + 6 * labels[:, None]
        >>> bayes = BayesClassifier(features=3, classes=2, components=2).fit(points, labels)
        >>> bayes(torch.full((3,), 6.0)).argmax()
        tensor(1)
    """

    def __init__(self, features: int, classes: int, kept: int = 10, components: int = 12) -> None:
        super().__init__()
        self.klt = Klt(features, min(kept, features))
        self.mixtures = nn.ModuleList(Gmm(min(kept, features), components) for _ in range(classes))

    @full_precision()
    def forward(self, features: Tensor) -> Tensor:
        """The log of each class's posterior probability, given the `features`."""
        points = self.klt(features)
        return torch.stack([mixture(points) for mixture in self.mixtures], dim=-1).log_softmax(-1)

    def fit(self, features: Tensor, labels: Tensor) -> "BayesClassifier":
        """Fit to `features` (examples, features) and their `labels`, classes counted from 0."""
        points = self.klt.fit(features)(features)
        for label, mixture in enumerate(self.mixtures):
            if len(own := points[labels == label]) < 2:
                raise InputError(f"class {label} has {len(own)} examples. Give each class several.")
            assert isinstance(mixture, Gmm)
            mixture.fit(own)
        return self
