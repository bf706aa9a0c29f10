"""The Karhunen-Loève transform."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn


class Klt(nn.Module):
    """Projection on the `kept` directions of greatest variance: (..., features) -> (..., kept)."""

    mean: Tensor
    basis: Tensor

    def __init__(self, features: int, kept: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(features))
        self.register_buffer("basis", torch.eye(features, kept))

    def forward(self, features: Tensor) -> Tensor:
        return (features - self.mean) @ self.basis

    def fit(self, features: Tensor | Iterable[Tensor]) -> "Klt":
        """From (examples, features), or from one pass over batches of them."""
        size, kept = self.basis.shape
        moments = self.mean.new_zeros(size + 1, size + 1, dtype=torch.float64)
        for batch in [features] if isinstance(features, Tensor) else features:
            rows = nn.functional.pad(batch.double(), (0, 1), value=1.0)
            moments += rows.mT @ rows
        moments = moments / moments[-1, -1]
        mean = moments[-1, :-1]
        basis = torch.linalg.eigh(moments[:-1, :-1] - mean.outer(mean))[1].flip(-1)[:, :kept]
        self.mean.copy_(mean)
        self.basis.copy_(basis * basis.gather(0, basis.abs().argmax(0, keepdim=True)).sign())
        return self
