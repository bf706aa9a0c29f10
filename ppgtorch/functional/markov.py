"""Beliefs of a hidden Markov model, and quantiles of a belief.

Here steps lie along the last axis but one, and states along the last.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from ppgtorch.functional import _routes

_CPU_CHUNK_STEPS = 48
"""The length of a chunk on the CPU. A belief has usually forgotten its start well within it."""
_CHECK_STEPS = 12
"""Steps between two checks of whether a chunk's beliefs have converged."""
_MIN_GPU_STEPS = 64
"""A shorter sequence takes too few launches for chunks to save any."""


def filter_beliefs(likelihood: Tensor, transition: Tensor, belief: Tensor) -> Tensor:
    """The forward pass: each step's belief, given the steps up to it.

    Args:
        likelihood: (..., steps, states), positive.
        transition: (states, states), from row to column, positive.
        belief: (..., states), before the first step.
    """
    steps, on_cpu = likelihood.shape[-2], likelihood.is_cpu
    traced = likelihood.requires_grad or _routes.is_exporting()
    if steps < (3 * _CPU_CHUNK_STEPS if on_cpu else _MIN_GPU_STEPS) or (on_cpu and traced):
        return _step_through(likelihood, transition, belief)
    # A long sequence is cut into chunks, which are stepped through as one batch.
    route, length = (
        (_by_iteration, _CPU_CHUNK_STEPS) if on_cpu else (_by_products, math.isqrt(steps))
    )
    chunks = pad(likelihood, (0, 0, 0, -steps % length), value=1.0).unflatten(-2, (-1, length))
    return route(chunks, transition, belief).flatten(-3, -2)[..., :steps, :]


def smooth_beliefs(likelihood: Tensor, transition: Tensor) -> Tensor:
    """Forward-backward from a flat prior: each step's belief, given every step.

    The transition must be symmetric, with rows that sum to one. The backward pass is then a forward
    pass over the reversed steps, and both run as one batch.
    """
    both = torch.stack([likelihood, likelihood.flip(-2)])
    forward, backward = filter_beliefs(both, transition, torch.ones_like(both[..., 0, :]))
    later = pad(backward.flip(-2)[..., 1:, :], (0, 0, 0, 1), value=1.0)
    return _normalized(forward * (later @ transition))


def random_walk(step_weights: Tensor, states: int, jump: float) -> Tensor:
    """A symmetric transition over a line of states.

    `step_weights` holds the relative probabilities of moving by 0, 1, 2, ... states. A step past
    either end stays in place, and with probability `jump` the next state is any state.
    """
    max_step = step_weights.shape[0]
    index = torch.arange(states, device=step_weights.device)
    distance = (index[:, None] - index).abs()
    probabilities = step_weights / (2 * step_weights.sum() - step_weights[0])
    walk = pad(probabilities, (0, 1))[distance.clamp_max(max_step)]
    walk = walk + (distance == 0) * (1 - walk.sum(-1))
    return (1 - jump) * walk + jump / states


def filter_one_step(
    likelihood: Tensor, transition: Tensor, belief: Tensor, max_step: int
) -> Tensor:
    """`filter_beliefs` of one step through a `random_walk`, so that a graph needs no matrix."""
    jump = transition[0, -1]
    taps = transition[max_step, max_step : 2 * max_step] - jump
    staying = _routes.diagonal(transition) - transition[max_step, max_step]
    belief = _normalized(belief)
    moved = _routes.banded_product(belief, taps) + staying * belief + jump
    return _normalized(moved[..., None, :] * likelihood)


def quantiles(belief: Tensor, levels: Tensor) -> Tensor:
    """Fractional state at each level, with a state's mass spread evenly from -0.5 to 0.5 around it.

    (..., states), (levels,) -> (..., levels)
    """
    up_to = belief.cumsum(-1)
    if _routes.is_exporting():
        state = (up_to[..., None, :] < levels[:, None]).sum(-1)
    else:
        state = torch.searchsorted(up_to, levels.expand(*up_to.shape[:-1], -1).contiguous())
    state = state.clamp_max(belief.shape[-1] - 1)
    unfilled = (up_to.gather(-1, state) - levels) / belief.gather(-1, state).clamp_min(1e-12)
    return state + (0.5 - unfilled.clamp(0, 1))


def _normalized(mass: Tensor) -> Tensor:
    return mass / mass.sum(-1, keepdim=True)


def _step_through(likelihood: Tensor, transition: Tensor, belief: Tensor) -> Tensor:
    shape = likelihood.shape
    belief = belief.reshape(-1, shape[-1])
    beliefs = []
    for step, evidence in enumerate(likelihood.reshape(-1, *shape[-2:]).unbind(1)):
        # Four steps do not leave float32's range, and normalising costs as much as a step.
        belief = torch.mm(belief if step % 4 else _normalized(belief), transition).mul_(evidence)
        beliefs.append(belief)
    return _normalized(torch.stack(beliefs, dim=1)).reshape(shape)


def _by_products(chunks: Tensor, transition: Tensor, belief: Tensor) -> Tensor:
    """For a GPU, where launches cost the most. It takes 3 sqrt(steps) rounds and never waits.

    Each chunk is multiplied out to one matrix, which carries the belief to the chunk's end.
    """
    carry = transition * chunks[..., :-1, :1, :]
    for step in range(1, chunks.shape[-2]):
        carry = (carry @ transition) * chunks[..., :-1, step : step + 1, :]
        carry = carry / carry.amax((-2, -1), keepdim=True)
    starts = [belief]
    for matrix in carry.unbind(-3):
        starts.append(_normalized((starts[-1][..., None] * matrix).sum(-2)))
    return _step_through(chunks, transition, torch.stack(starts, dim=-2))


def _by_iteration(chunks: Tensor, transition: Tensor, belief: Tensor) -> Tensor:
    """For the CPU, where reading a value costs no wait.

    All chunks start from a guess. Then each starts again from the end of the one before, until its
    beliefs agree with the last round's. At worst, each round corrects just one more chunk.
    """
    beliefs = _step_through(chunks, transition, belief[..., None, :].expand_as(chunks[..., 0, :]))
    for first in range(1, chunks.shape[-3]):
        carried = beliefs[..., first - 1 : -1, -1, :]
        stretches = (each[..., first:, :, :].split(_CHECK_STEPS, -2) for each in (chunks, beliefs))
        for likelihood, guessed in zip(*stretches, strict=True):
            known = _step_through(likelihood, transition, carried)
            carried = known[..., -1, :]
            converged = torch.allclose(carried, guessed[..., -1, :], rtol=1e-4, atol=1e-12)
            guessed.copy_(known)
            if converged:
                return beliefs
    return beliefs
