"""Random numbers for augmenting a batch on its device.

Each example brings its own, so what is done to it depends on neither the batch nor the device.
"""

import math

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor


def random_numbers(
    rng: np.random.Generator, count: int, rows: int, samples: int
) -> dict[str, NDArray[np.float32]]:
    """One example's `uniform` numbers and rows of `white` noise."""
    return {
        "uniform": rng.random(count, dtype=np.float32),
        "white": rng.standard_normal((rows, samples), dtype=np.float32),
    }


class Draws:
    """Hands out a batch's `random_numbers` in order.

    A draw is (batch, 1, 1), or (batch, rows, columns), so that it broadcasts over signals of
    (batch, channels, time).
    """

    def __init__(self, uniform: Tensor, white: Tensor) -> None:
        self._uniform, self._white = uniform, white

    def uniform(
        self, low: float = 0.0, high: float = 1.0, shape: tuple[int, int] = (1, 1)
    ) -> Tensor:
        count = shape[0] * shape[1]
        drawn, self._uniform = self._uniform[:, :count], self._uniform[:, count:]
        return (low + (high - low) * drawn).unflatten(1, shape)

    def log_uniform(self, low: float, high: float, shape: tuple[int, int] = (1, 1)) -> Tensor:
        return self.uniform(math.log(low), math.log(high), shape).exp()

    def normal(self, spread: float = 1.0, shape: tuple[int, int] = (1, 1)) -> Tensor:
        return torch.special.ndtri(self.uniform(1e-4, 1 - 1e-4, shape)) * spread

    def chosen(self, probability: float) -> Tensor:
        """True for about this fraction of the examples."""
        return self.uniform() < probability

    def white(self, rows: int) -> Tensor:
        """Gaussian noise of unit power: (batch, rows, time)."""
        drawn, self._white = self._white[:, :rows], self._white[:, rows:]
        return drawn
