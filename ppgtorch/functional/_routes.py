"""The routes that serve one runtime only: the CPU, a GPU, or an exported graph.

Each gives the result of the plain route to within rounding. The kernels ask here which one to take.
"""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import pad

_CUSOLVER_BATCHED_SIZE = 32
"""Before 2.12, torch hands cuSOLVER larger matrices one by one (see `linalg_eigh_cusolver`)."""
_CUSOLVER_BATCH = 2048
"""Matrices in one call. cuSOLVER takes a workspace for each, and refuses batches of about 32,000."""


def is_exporting() -> bool:
    """Whether a graph is being exported, which has no FFT, no `linalg` and no Python loop."""
    return torch.compiler.is_exporting()


def is_eager_cpu(tensor: Tensor) -> bool:
    """Whether the work is done now and on the CPU, where the cache matters and no call waits."""
    return tensor.is_cpu and not is_exporting()


def has_float64(device: torch.device) -> bool:
    return device.type != "mps"


def has_batched_eigh(like: Tensor, size: int) -> bool:
    """Whether `eigh` takes a batch of matrices of this size in one call on `like`'s device."""
    if is_exporting():
        return False
    batched = size <= _CUSOLVER_BATCHED_SIZE or torch.__version__ >= "2.12"
    return like.is_cpu or (like.is_cuda and batched)


def eigh(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """`torch.linalg.eigh`, in batches that cuSOLVER accepts."""
    if matrix.is_cpu:
        return torch.linalg.eigh(matrix)
    batches = matrix.reshape(-1, *matrix.shape[-2:]).split(_CUSOLVER_BATCH)
    values, vectors = zip(*map(torch.linalg.eigh, batches), strict=True)
    return torch.cat(values).reshape(matrix.shape[:-1]), torch.cat(vectors).reshape(matrix.shape)


def product_by_convolution(rows: Tensor, matrix: Tensor) -> Tensor:
    """`rows @ matrix` for the CPU.

    Torch gives products to MKL, which leaves the widest instructions of AMD processors unused, and
    convolutions to oneDNN, which uses them.
    """
    image = rows.reshape(1, 1, -1, len(matrix)).permute(0, 3, 1, 2)
    # Dilating one tap changes nothing, but without it one thread falls back to MKL.
    product = torch.conv2d(image, matrix.mT[..., None, None], dilation=2)
    return product.permute(0, 2, 3, 1).reshape(*rows.shape[:-1], -1)


def convolution_by_product(signal: Tensor, taps: Tensor, lead: int) -> Tensor:
    """A convolution for an exported graph. The output is advanced by `lead` samples."""
    length = taps.shape[-1]
    frames = pad(signal, (length - 1 - lead, lead)).unfold(-1, length, 1)
    return (frames @ taps.flip(-1)[..., None]).squeeze(-1)


def iterate(
    step: Callable[..., tuple[Tensor, ...]], count: int, *state: Tensor
) -> tuple[Tensor, ...]:
    """Apply `step` to a state `count` times. An exported graph gets a loop, not `count` copies."""
    if is_exporting():
        return torch.while_loop(
            lambda done, *_: done < count,
            lambda done, *tensors: (done + 1, *step(*tensors)),
            (torch.zeros((), dtype=torch.int64), *(tensor.contiguous() for tensor in state)),
        )[1:]
    for _ in range(count):
        state = step(*state)
    return state
