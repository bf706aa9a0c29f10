"""A Gaussian mixture with full covariances, and the search for its number of components."""

import math
from collections.abc import Callable, Iterable

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ppgtorch.errors import InputError

_CHUNK = 8192
_MOST_PASSES = 2000


class Gmm(nn.Module):
    """A density over `features` dimensions, of at most `components` Gaussians.

    An unused component has a weight of zero. Covariances are kept as the inverses of their
    Cholesky factors, so that evaluating needs only products.
    """

    weights: Tensor
    means: Tensor
    whiteners: Tensor

    def __init__(self, features: int, components: int = 12) -> None:
        super().__init__()
        self.register_buffer("weights", torch.full((components,), 1 / components))
        self.register_buffer("means", torch.zeros(components, features))
        self.register_buffer("whiteners", torch.eye(features).repeat(components, 1, 1))

    @property
    def components(self) -> int:
        """How many are in use."""
        return int((self.weights > 0).sum())

    def forward(self, features: Tensor) -> Tensor:
        """The log density: (..., features) -> (...)."""
        joint = self._joint(features)
        top = joint.amax(-1, keepdim=True)
        return top[..., 0] + (joint - top).exp().sum(-1).log()

    def fit(self, features: Tensor | Iterable[Tensor]) -> "Gmm":
        """From (examples, features), or from batches of them that can be gone through many times."""
        batches = features.split(_CHUNK) if isinstance(features, Tensor) else features
        if iter(batches) is batches:
            raise InputError("a mixture needs many passes, and an iterator gives one. Pass a list.")
        search = MixtureSearch(self)
        search.start(torch.cat([batch[:: len(batch) // 256 + 1] for batch in batches]))
        for _ in range(_MOST_PASSES):
            for batch in batches:
                search.accumulate(batch, torch.ones_like(batch[:, 0]))
            if search.update():
                break
        return self

    def _joint(self, points: Tensor) -> Tensor:
        """The log of each component's weight times its density: (..., components)."""
        count, size = self.means.shape
        white = (points @ self.whiteners.flatten(0, 1).mT).unflatten(-1, (count, size))
        white = white - (self.whiteners @ self.means[..., None])[..., 0]
        diagonal = (self.whiteners * torch.eye(size, device=points.device)).sum(-1)
        constant = diagonal.log().sum(-1) - size / 2 * math.log(2 * math.pi)
        constant = constant + torch.where(self.weights > 0, self.weights.log(), -1e30)
        return constant - 0.5 * white.square().sum(-1)


class MixtureSearch(nn.Module):
    """EM that starts with every component and ends with one, leaving the best mixture in `best`.

    After Figueiredo and Jain (2002): a component must hold more examples than half its parameters,
    and the best mixture is the one of least message length. A pass is one EM step. Since it is made
    of sums, batches and processes make no difference to it.
    """

    lengths: Tensor
    floor: Tensor

    def __init__(self, best: Gmm, tolerance: float = 3e-4) -> None:
        super().__init__()
        count, size = best.means.shape
        self.best, self.tolerance = best, tolerance
        self.current = Gmm(size, count).to(best.means.device, torch.float64)
        like = self.current.means
        # The least message length so far, and that of the last pass; NaN once the search is over.
        self.register_buffer("lengths", like.new_full((2,), math.inf))
        self.register_buffer("floor", like.new_zeros(size))
        self._sums: Tensor | None = None

    def start(self, sample: Tensor) -> None:
        """Spread the components over a sample (examples, features), as k-means++ does."""
        sample, generator = sample.double(), torch.Generator().manual_seed(0)
        variance = sample.var(0).nan_to_num(1.0).clamp_min(1e-12)
        distance = torch.ones_like(sample[:, 0]) * 1e30
        for mean in self.current.means:
            mean.copy_(sample[torch.multinomial(distance.cpu() + 1e-30, 1, generator=generator)[0]])
            distance = torch.minimum(distance, ((sample - mean).square() / variance).sum(-1))
        self.current.whiteners.copy_(torch.diag((0.3 * variance).rsqrt()))
        self.floor.copy_(1e-7 * variance)

    def accumulate(self, points: Tensor, weights: Tensor) -> None:
        joint = self.current._joint(points.double())
        rows = pad(points.double(), (0, 1), value=1.0)
        shares = joint.softmax(-1) * weights[:, None]
        moments = (shares.mT[:, None] * rows.mT) @ rows
        sums = torch.cat([moments.flatten(), (joint.logsumexp(-1) * weights).sum()[None]])
        self._sums = sums if self._sums is None else self._sums + sums

    def update(self, total: Callable[[Tensor], Tensor] = lambda own: own) -> bool:
        """End a pass, and say whether the search is over. `total` sums a tensor over processes."""
        assert self._sums is not None
        sums, self._sums = total(self._sums), None
        if self.lengths[1].isnan():
            return True
        mixture = self.current
        count, size = mixture.means.shape
        moments = sums[:-1].reshape(count, size + 1, size + 1)
        held, used = moments[:, -1, -1], mixture.weights > 0
        examples, half = held.sum(), (size + size * (size + 1) / 2) / 2
        # At its own weight a component on a dozen outliers would cost nothing to describe.
        shares = mixture.weights[used].clamp_min(1 / count)
        cost = half * (examples * shares / 12).log().clamp_min(0).sum()
        length = cost + used.sum() * ((examples / 12).log() / 2 + half + 0.5) - sums[-1]
        settled = (self.lengths[1] - length).abs() < self.tolerance * examples
        self.lengths[1] = length
        # A component on a handful of points has any likelihood that it likes.
        starved = (held[used].min() <= half) & (used.sum() > 1)
        if length < self.lengths[0] and not starved:
            self.lengths[0] = length
            self.best.load_state_dict(mixture.state_dict())
        if settled and used.sum() == 1:
            self.lengths[1] = math.nan
            return True
        self._maximize(moments, used, half)
        if starved or settled:
            # One at a time, so that its examples can save the next weakest.
            mixture.weights[torch.where(used, held, math.inf).argmin()] = 0
            self.lengths[1] = math.inf
        mixture.weights /= mixture.weights.sum()
        return False

    def _maximize(self, moments: Tensor, used: Tensor, half: float) -> None:
        mixture, held = self.current, moments[:, -1, -1]
        moments = moments / held.clamp_min(1e-12)[:, None, None]
        means = moments[:, -1, :-1]
        covariance = moments[:, :-1, :-1] - means[:, None] * means[..., None] + self.floor.diag()
        identity = torch.eye(len(self.floor), dtype=means.dtype, device=means.device)
        factor = torch.linalg.cholesky(torch.where(used[:, None, None], covariance, identity))
        mixture.whiteners.copy_(torch.linalg.solve_triangular(factor, identity, upper=False))
        mixture.means.copy_(means)
        mixture.weights.copy_(torch.maximum(held - half, 0.05 * held + 1e-9) * used)
