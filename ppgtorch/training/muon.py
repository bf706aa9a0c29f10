"""An optimizer that gets a small network further in few steps than Adam does."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor


class Muon(torch.optim.Optimizer):
    """Orthogonalised momentum for matrices (Jordan and others, 2024), and Adam for the rest.

    `torch.optim.Muon` takes neither convolutions nor biases, and a second optimizer would cost
    Lightning's automatic optimisation.
    """

    def __init__(self, parameters: Iterable[Tensor], lr: float, weight_decay: float) -> None:
        super().__init__(parameters, {"lr": lr, "weight_decay": weight_decay})

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                for parameter in group["params"]:
                    if parameter.grad is not None:
                        self._update(parameter, parameter.grad, group["lr"], group["weight_decay"])
        return loss

    def _update(self, parameter: Tensor, gradient: Tensor, lr: float, weight_decay: float) -> None:
        state = self.state[parameter]
        if not state:
            state.update(
                steps=0, mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient)
            )
        state["steps"] += 1
        mean = state["mean"].lerp_(gradient, 0.1)
        if parameter.ndim > 1 and len(parameter) >= 8:
            direction = _orthogonal(mean.lerp(gradient, 0.1).flatten(1)).reshape(parameter.shape)
            parameter.mul_(1 - lr * weight_decay).sub_(direction, alpha=lr)
        else:
            square = state["square"].lerp_(gradient.square(), 0.01) / (1 - 0.99 ** state["steps"])
            parameter.addcdiv_(mean, square.sqrt() + 1e-8, value=-0.2 * lr)


def _orthogonal(matrix: Tensor) -> Tensor:
    """The matrix with its singular values brought near one, by Newton-Schulz steps."""
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.mT
        polynomial = torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
        matrix = torch.addmm(matrix, polynomial, matrix, beta=3.4445)
    return matrix
