"""The truncated SVD of trajectory matrices."""

import math
from collections.abc import Callable

import torch
from torch import Tensor
from torch.fft import irfft, rfft
from torch.nn.functional import pad

from ppgtorch.errors import InputError
from ppgtorch.functional import _routes
from ppgtorch.functional.bands import cosine_basis
from ppgtorch.functional.constants import cached_constant, fixed_noise
from ppgtorch.functional.eigen import lanczos, leading_eigenpairs
from ppgtorch.functional.filters import fft_size
from ppgtorch.functional.gradients import safe_divide, safe_sqrt, with_eigen_gradient
from ppgtorch.functional.hankel import hankel_gram, hankel_product
from ppgtorch.functional.precision import full_precision

_CHUNK_BYTES = 10 << 20
"""Bytes of Lanczos bases that the CPU works on at a time, so that they stay in cache."""
_GRAM_LAGS_PER_STEP = 1.8
"""With up to this many lags for each Lanczos step, decomposing the Gram matrix is faster."""


@full_precision()
def hankel_svd(
    signal: Tensor, lags: int = 400, rank: int = 20, *, exact: bool = False
) -> tuple[Tensor, Tensor, Tensor]:
    """The leading singular vectors and values of a signal's trajectory matrix, strongest first.

    Args:
        signal: (..., time).
        lags, rank, exact: as for `ssa`.

    Returns:
        The left vectors (..., rank, lags), the values (..., rank), and the right vectors
        (..., rank, time - lags + 1). A right vector whose value is zero has no meaning.

    Example:
        >>> import torch
        >>> from ppgtorch.functional import hankel_svd
        >>> left, values, right = hankel_svd(torch.sin(torch.arange(300) / 5), lags=100, rank=4)
        >>> (values > 0.01 * values[0]).tolist()  # a sinusoid has rank 2
        [True, True, False, False]
    """
    check_embedding(signal, lags, rank)
    left, values = joint_hankel_svd(signal[..., None, :], lags, rank, exact=exact)
    right = hankel_product(left, safe_divide(signal, _peak(signal)))
    norm = torch.linalg.vector_norm(right, dim=-1, keepdim=True)
    return left, values, safe_divide(right, norm)


def joint_hankel_svd(
    signals: Tensor, lags: int, rank: int, *, exact: bool = False, band_passed: bool = False
) -> tuple[Tensor, Tensor]:
    """Leading left singular vectors and values of several trajectory matrices side by side.

    (..., channels, time) -> (..., rank, lags), (..., rank), strongest first. An item that is not
    finite has NaN values.

    Many lags go through a fixed number of Lanczos steps. On a spectrum that falls, as a recorded
    PPG's does, the values are within 1e-4 of the largest in over 99% of windows. An accelerometer's
    is flatter, and its last values can be off by 1e-2 of the largest. Values that lie in a floor of
    white noise come out up to a tenth too small, with vectors that mix the floor's.
    `exact` takes a full SVD instead, and so does an input that needs a gradient.

    `band_passed` promises that no level or drift dwarfs the signals. Few lags are then decomposed in
    the signals' own dtype, which is faster and keeps the values within 1e-3 of the largest.
    """
    check_embedding(signals, lags, rank, signals.shape[-2])
    peak = _peak(signals.flatten(-2))
    # Squares stay in range, and a NaN stays in its own item.
    scaled = safe_divide(signals, peak[..., None]).nan_to_num(0.0)
    # Stopping once the residuals are small would save a tenth, but misses one of a close pair.
    steps = 2 * rank + max(6, 20 - rank)
    if _routes.is_exporting():
        left, values = _by_gram(scaled, lags, rank)
    elif exact or scaled.requires_grad:
        left, values = _by_svd(scaled, lags, rank)
    elif lags <= _GRAM_LAGS_PER_STEP * steps or not scaled.numel():
        left, values = _by_gram(scaled, lags, rank, band_passed)
    else:
        items = scaled.reshape(-1, *scaled.shape[-2:])
        count = math.ceil(len(items) * steps * lags * items.element_size() / _CHUNK_BYTES)
        chunks = items.chunk(count) if items.is_cpu else [items]
        parts = zip(*(_by_lanczos(chunk, lags, rank, steps) for chunk in chunks), strict=True)
        left, values = (torch.cat(p).reshape(*peak.shape[:-1], *p[0].shape[1:]) for p in parts)
    # A vector's sign is arbitrary. Fixing it by one rule makes all routes and devices agree.
    projection = left @ fixed_noise(1, lags, left.device, left.dtype).mT
    # Adding 0 * peak turns the values of an item with an infinite sample into NaN.
    return left * (1 - 2 * (projection < 0)), values * (peak + 0 * peak)


def check_embedding(signal: Tensor, lags: int, rank: int, channels: int = 1) -> None:
    """Raise `InputError` unless the trajectory matrices exist and have `rank` singular values."""
    if not isinstance(signal, Tensor) or signal.dtype not in (torch.float32, torch.float64):
        found = signal.dtype if isinstance(signal, Tensor) else type(signal).__name__
        raise InputError(
            f"SSA takes a float32 or float64 tensor, not {found}. Use torch.as_tensor(signal).float()."
        )
    time = signal.shape[-1] if signal.ndim else 0
    if not 1 <= lags <= time:
        raise InputError(f"lags must be from 1 to the {time} samples of the last axis, not {lags}.")
    if not 1 <= rank <= (most := min(lags, channels * (time - lags + 1))):
        raise InputError(
            f"rank must be from 1 to {most} for {time} samples and {lags} lags, not {rank}."
        )


def _by_svd(signals: Tensor, lags: int, rank: int) -> tuple[Tensor, Tensor]:
    matrix = signals.unfold(-1, lags, 1).flatten(-3, -2)
    if not matrix.requires_grad:
        _, values, left = torch.linalg.svd(matrix, full_matrices=False)
        return left[..., :rank, :], values[..., :rank]
    # The gradient needs a complete basis, also of a matrix that has fewer rows than lags.
    _, values, left = torch.linalg.svd(matrix.detach(), full_matrices=matrix.shape[-2] < lags)
    squares = pad(values.square(), (0, lags - values.shape[-1]))
    left, squares = with_eigen_gradient(matrix.mT @ matrix, left, squares)
    return left[..., :rank, :], safe_sqrt(squares[..., :rank])


def _by_gram(
    signals: Tensor, lags: int, rank: int, band_passed: bool = False
) -> tuple[Tensor, Tensor]:
    """The Gram matrix squares the range of the values, which with a level is too much for float32.

    `eigh` is given float64. Jacobi rotations, which serve runtimes that lack float64, are given the
    matrix in a cosine basis. There the signal's level and drift fill a few rows of their own, and
    do not round away the pulse in the others.
    """
    if _routes.has_batched_eigh(signals, lags) or (band_passed and signals.is_cuda):
        gram = hankel_gram(signals if band_passed else signals.double(), lags)
        left, squares = leading_eigenpairs(gram, rank)
    else:
        basis = _orthonormal_cosines(lags, signals.device, signals.dtype)
        matrix = signals.unfold(-1, lags, 1).flatten(-3, -2) @ basis
        left, squares = leading_eigenpairs(matrix.mT @ matrix, rank)
        left = left @ basis.mT
    return left.to(signals.dtype), squares.clamp_min(0).sqrt().to(signals.dtype)


def _by_lanczos(signals: Tensor, lags: int, rank: int, steps: int) -> tuple[Tensor, Tensor]:
    noise = fixed_noise(steps, lags, signals.device, signals.dtype).expand(len(signals), -1, -1)
    left, squares = lanczos(_gram_product(signals, lags), noise, rank)
    return left, squares.clamp_min(0).sqrt()


def _gram_product(signals: Tensor, lags: int) -> Callable[[Tensor], Tensor]:
    """Multiplication of (batch, 1, lags) by H H', where H is of (batch, channels, time) signals."""
    batch, channels, time = signals.shape
    size, columns = fft_size(time), time - lags + 1
    spectrum = rfft(signals, size)
    mirrored = spectrum.conj().resolve_conj() / size
    spectrum = spectrum / size
    padded = signals.new_zeros(batch, 1, size)

    def product(vector: Tensor) -> Tensor:
        padded[..., :lags] = vector
        # Column k's projection lands at index -k, which makes the way back a plain convolution.
        projected = irfft(rfft(padded) * mirrored, size, norm="forward")
        projected[..., 1 : size - columns + 1] = 0
        back = rfft(projected).mul_(spectrum)
        back = back.sum(1, keepdim=True) if channels > 1 else back
        return irfft(back, size, norm="forward")[..., :lags]

    return product


def _peak(signal: Tensor) -> Tensor:
    return signal.detach().abs().amax(-1, keepdim=True)


@cached_constant
def _orthonormal_cosines(length: int, device: torch.device, dtype: torch.dtype) -> Tensor:
    basis = cosine_basis(length, length, device, dtype)
    return basis * basis.square().sum(0).rsqrt()
