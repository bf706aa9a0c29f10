"""A Gaussian mixture with full covariances, and the EM that also chooses its number of components."""

import math
import warnings
from collections.abc import Callable, Iterable

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ppgtorch.errors import InputError
from ppgtorch.functional import _routes
from ppgtorch.functional.precision import full_precision
from ppgtorch.nn.dtypes import for_fitting, promoted

_BATCH_SIZE = 8192
_MAX_PASSES = 2000


class Gmm(nn.Module):
    """A density over `features` dimensions, of at most `components` Gaussians.

    An unused component has a weight of zero. Covariances are kept as the inverses of their
    Cholesky factors, so that evaluating needs only products.

    Args:
        features: how many features an example has.
        components: how many Gaussians the fit starts with. It drops those that it does not need.

    Example:
        >>> import torch
        >>> from ppgtorch.nn import Gmm
        >>> points = torch.randn(1000, 2) + 10 * (torch.arange(1000) % 2)[:, None]
        >>> gmm = Gmm(features=2, components=4).fit(points)
        >>> gmm.components, gmm(torch.zeros(2)) > gmm(torch.full((2,), 5.0))
        (2, tensor(True))
    """

    weights: Tensor
    means: Tensor
    whiteners: Tensor

    def __init__(self, features: int, components: int = 12) -> None:
        super().__init__()
        self.register_buffer("weights", torch.full((components,), 1 / components))
        self.register_buffer("means", torch.zeros(components, features))
        self.register_buffer("whiteners", torch.eye(features).repeat(components, 1, 1))
        self.float()

    @property
    def components(self) -> int:
        """The number of components in use."""
        return int((self.weights > 0).sum())

    @full_precision()
    def forward(self, features: Tensor) -> Tensor:
        """The log density: (..., features) -> (...)."""
        log_joint = self._log_joint(features)
        top = log_joint.amax(-1, keepdim=True)
        return top[..., 0] + (log_joint - top).exp().sum(-1).log()

    @full_precision()
    def fit(self, features: Tensor | Iterable[Tensor]) -> "Gmm":
        """Fit to (examples, features), or to batches of them that can be iterated many times."""
        batches = features.split(_BATCH_SIZE) if isinstance(features, Tensor) else features
        if iter(batches) is batches:
            raise InputError("a mixture needs many passes, and an iterator gives one. Pass a list.")
        solver = EmSolver(self)
        solver.start(torch.cat([batch[:: len(batch) // 256 + 1] for batch in batches]))
        if not solver.solve(batches, _MAX_PASSES):
            warnings.warn(
                f"the mixture did not converge in {_MAX_PASSES} passes. Use fewer components.",
                RuntimeWarning,
                stacklevel=3,
            )
        return self

    def _log_joint(self, points: Tensor) -> Tensor:
        """The log of each component's weight times its density: (..., components)."""
        points, weights, means, whiteners = promoted(
            points, self.weights, self.means, self.whiteners
        )
        count, size = means.shape
        white = (points @ whiteners.flatten(0, 1).mT).unflatten(-1, (count, size))
        white = white - (whiteners @ means[..., None])[..., 0]
        diagonal = (whiteners * torch.eye(size, device=points.device, dtype=points.dtype)).sum(-1)
        constant = diagonal.log().sum(-1) - size / 2 * math.log(2 * math.pi)
        constant = constant + torch.where(weights > 0, weights.log(), -1e30)
        return constant - 0.5 * white.square().sum(-1)


class EmSolver(nn.Module):
    """EM that starts with every component and ends with one, leaving the best mixture in `best`.

    After Figueiredo and Jain (2002): a component must hold more examples than half its parameters,
    and the best mixture is the one of least message length. A pass is one EM step. Since it is made
    of sums, batches and processes make no difference to it.

    Attributes:
        loss: the mean negative log-likelihood in the last pass.
    """

    # Checkpoints store these two, `best` and `current` by name.
    lengths: Tensor
    floor: Tensor

    def __init__(self, best: Gmm, tolerance: float = 3e-4) -> None:
        super().__init__()
        count, size = best.means.shape
        self.best, self.tolerance = best, tolerance
        self.current = Gmm(size, count).to(for_fitting(best.means))
        like = self.current.means
        # The least message length so far, and that of the last pass; NaN once the search is over.
        self.register_buffer("lengths", like.new_full((2,), math.inf))
        # This much is added to each variance, so that no covariance is singular.
        self.register_buffer("floor", like.new_zeros(size))
        self.loss = math.nan
        self._sums: Tensor | None = None

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> "EmSolver":
        """Follow `to`, except that the float64 state stays behind if the device cannot hold it."""
        self.best._apply(fn, recurse)
        return super()._apply(fn, recurse) if _routes.has_float64(self.best.means.device) else self

    @full_precision()
    def start(self, sample: Tensor, floor: float | None = None) -> None:
        """Spread the components over a sample (examples, features), as k-means++ does.

        `floor` is added to each variance; by default a small fraction of the sample's is.
        """
        sample, generator = for_fitting(sample), torch.Generator().manual_seed(0)
        variance = sample.var(0) if len(sample) > 1 else torch.ones_like(sample[0])
        variance = variance.nan_to_num(1.0).clamp_min(1e-12)
        distance = torch.ones_like(sample[:, 0]) * 1e30
        for mean in self.current.means:
            mean.copy_(sample[torch.multinomial(distance.cpu() + 1e-30, 1, generator=generator)[0]])
            distance = torch.minimum(distance, ((sample - mean).square() / variance).sum(-1))
        self.current.whiteners.copy_(torch.diag((0.3 * variance + (floor or 0)).rsqrt()))
        self.floor.copy_(1e-7 * variance if floor is None else torch.full_like(variance, floor))

    def solve(self, batches: Iterable[Tensor], max_passes: int) -> int:
        """Fit to batches in memory. Returns the passes that it took, or 0 if it did not converge."""
        for passes in range(1, max_passes + 1):
            for batch in batches:
                self.accumulate(batch, torch.ones_like(batch[:, 0]))
            if self.update():
                return passes
        return 0

    @full_precision()
    def accumulate(self, points: Tensor, weights: Tensor) -> None:
        """The E-step: add a batch to the moments and the log-likelihood of this pass."""
        points, weights = for_fitting(points), for_fitting(weights)
        log_joint = self.current._log_joint(points)
        rows = pad(points, (0, 1), value=1.0)
        responsibilities = log_joint.softmax(-1) * weights[:, None]
        moments = (responsibilities.mT[:, None] * rows.mT) @ rows
        sums = torch.cat([moments.flatten(), (log_joint.logsumexp(-1) * weights).sum()[None]])
        self._sums = sums if self._sums is None else self._sums + sums

    @full_precision()
    def update(self, total: Callable[[Tensor], Tensor] = lambda own: own) -> bool:
        """End a pass, and say whether the search is over. `total` sums a tensor over processes."""
        assert self._sums is not None
        sums, self._sums = total(self._sums), None
        if self.lengths[1].isnan():
            return True
        mixture = self.current
        count, size = mixture.means.shape
        moments = sums[:-1].reshape(count, size + 1, size + 1)
        counts, used = moments[:, -1, -1], mixture.weights > 0
        examples, min_count = counts.sum(), (size + size * (size + 1) / 2) / 2
        self.loss = float(-sums[-1] / examples)
        # At its own weight a component on a dozen outliers would cost nothing to describe.
        fractions = mixture.weights[used].clamp_min(1 / count)
        cost = min_count * (examples * fractions / 12).log().clamp_min(0).sum()
        length = cost + used.sum() * ((examples / 12).log() / 2 + min_count + 0.5) - sums[-1]
        converged = (self.lengths[1] - length).abs() < self.tolerance * examples
        self.lengths[1] = length
        # A component on a handful of points can reach an arbitrarily high likelihood.
        too_small = (counts[used].min() <= min_count) & (used.sum() > 1)
        if length < self.lengths[0] and not too_small:
            self.lengths[0] = length
            for name, buffer in self.best.named_buffers():
                buffer.copy_(mixture.get_buffer(name).to(buffer.dtype))
        if converged and used.sum() == 1:
            self.lengths[1] = math.nan
            return True
        self._m_step(moments, used, min_count)
        if too_small or converged:
            # Only the weakest is dropped, since its examples may be enough to keep the next one.
            mixture.weights[torch.where(used, counts, math.inf).argmin()] = 0
            self.lengths[1] = math.inf
        mixture.weights /= mixture.weights.sum()
        return False

    def _m_step(self, moments: Tensor, used: Tensor, min_count: float) -> None:
        mixture, counts = self.current, moments[:, -1, -1]
        moments = moments / counts.clamp_min(1e-12)[:, None, None]
        means = moments[:, -1, :-1]
        covariance = moments[:, :-1, :-1] - means[:, None] * means[..., None] + self.floor.diag()
        identity = torch.eye(len(self.floor), dtype=means.dtype, device=means.device)
        factor = torch.linalg.cholesky(torch.where(used[:, None, None], covariance, identity))
        mixture.whiteners.copy_(torch.linalg.solve_triangular(factor, identity, upper=False))
        mixture.means.copy_(means)
        mixture.weights.copy_(torch.maximum(counts - min_count, 0.05 * counts + 1e-9) * used)
