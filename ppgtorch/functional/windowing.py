"""Cutting a signal into windows, scaling each, and filling in the windows that a stride skips.

Where windows are filled in, they lie along axis 1. The anchors are those that were computed: the
first, and then one in each `stride`.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from ppgtorch.functional.gradients import safe_divide


def sliding_windows(signal: Tensor, length: int, hop: int) -> Tensor:
    """Cut a signal into windows, without a copy. Samples after the last whole one are dropped.

    Args:
        signal: (..., time).
        length, hop: the samples in a window, and from the start of one to the next.

    Returns:
        A view, (..., windows, length).

    Example:
        >>> import torch
        >>> from ppgtorch.functional import sliding_windows
        >>> sliding_windows(torch.arange(7), length=4, hop=2).tolist()
        [[0, 1, 2, 3], [2, 3, 4, 5]]
    """
    return signal.unfold(-1, length, hop)


def sliding_all(flags: Tensor, length: int) -> Tensor:
    """Whether `length` flags in a row are all set: (..., time) -> (..., time - length + 1)."""
    if flags.shape[-1] == length:
        return flags.all(-1, keepdim=True)
    covered = 1
    while covered < length:
        step = min(covered, length - covered)
        flags, covered = flags[..., :-step] & flags[..., step:], covered + step
    return flags


def standardize(signal: Tensor) -> Tensor:
    """Zero mean and unit power along time, at any gain. A constant gives zeros."""
    centred = signal - signal[..., :1]
    centred = centred - centred.mean(-1, keepdim=True)
    # Scaling by the peak first keeps the squares inside float32's range.
    scaled = safe_divide(centred, centred.abs().amax(-1, keepdim=True))
    return scaled * scaled.square().mean(-1, keepdim=True).clamp_min(1e-12).rsqrt()


def held(values: Tensor, stride: int, count: int) -> Tensor:
    """Each anchor's values, for that window and those up to the next anchor, to `count` windows."""
    return values if stride == 1 else interleaved([values] * stride, count)


def between(values: Tensor, valid: Tensor, stride: int) -> list[Tensor]:
    """For each window from one anchor to the next, a straight line between those that are valid.

    `valid` is (batch, anchors), with ones and zeros. Without a valid one, the earlier is taken.
    """
    count = values.shape[1]
    following = torch.arange(1, count + 1, device=values.device).clamp_max(count - 1)
    shape = valid.shape + (1,) * (values.ndim - 2)
    earlier, later = (x.reshape(shape).to(values.dtype) for x in (valid, valid[:, following]))
    ends = values.index_select(1, following)
    fractions = (later * (1 - earlier * (1 - step / stride)) for step in range(1, stride))
    return [torch.lerp(values, ends, fraction) for fraction in fractions]


def interleaved(phases: Sequence[Tensor], count: int) -> Tensor:
    """The values of the anchors and of each window after them, in order, up to `count`."""
    return torch.stack(list(phases), dim=2).flatten(1, 2)[:, :count]
