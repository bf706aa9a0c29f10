"""Cutting a signal into windows, and scaling each."""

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
