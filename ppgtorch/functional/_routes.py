"""The routes that serve one runtime only: the CPU, a GPU, or an exported graph.

Each gives the result of the plain route to within rounding. The kernels ask here which one to take.
"""

import math
import platform
from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import pad

_CUSOLVER_BATCHED_SIZE = 32
"""Before 2.12, torch hands cuSOLVER larger matrices one by one (see `linalg_eigh_cusolver`)."""
_CUSOLVER_BATCH = 2048
"""Matrices in one call. cuSOLVER takes a workspace for each, and refuses batches of about 32,000."""
_HAS_ONEDNN = platform.machine() in ("x86_64", "AMD64") and hasattr(
    torch.ops.mkldnn, "_linear_pointwise"
)
_CAPABILITIES = torch.cpu.get_capabilities() if hasattr(torch.cpu, "get_capabilities") else {}
_IS_INTEL = "Intel" in _CAPABILITIES.get("cpu_name", "")
"""There MKL is faster than oneDNN. An older torch, which does not name the CPU, takes oneDNN."""
_RICHARDSON_E_FOLDS = 16
"""An error that has fallen by e this often is lost in rounding."""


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


def prefers_onednn(like: Tensor) -> bool:
    """Whether `product_by_onednn` takes a tensor like this one, and is the faster route."""
    plain = is_eager_cpu(like) and like.dtype == torch.float32
    return plain and _HAS_ONEDNN and not _IS_INTEL and not torch.compiler.is_compiling()


def product_by_onednn(rows: Tensor, matrix: Tensor, bias: Tensor | None) -> Tensor:
    """`rows @ matrix + bias` for the CPU, without a gradient.

    Torch gives products to MKL, which leaves the widest instructions of AMD processors unused.
    This is the operator through which its compiler gives them to oneDNN, which uses them.
    """
    # A matrix that is dense in neither order would take a route that is a thousand times slower.
    weight = matrix.mT if matrix.is_contiguous() else matrix.mT.contiguous()
    return torch.ops.mkldnn._linear_pointwise(rows, weight, bias, "none", [], "")


def convolution_by_product(signal: Tensor, taps: Tensor, lead: int) -> Tensor:
    """A convolution for an exported graph. The output is advanced by `lead` samples."""
    length = taps.shape[-1]
    frames = pad(signal, (length - 1 - lead, lead)).unfold(-1, length, 1)
    return (frames @ taps.flip(-1)[..., None]).squeeze(-1)


def diagonal(matrix: Tensor) -> Tensor:
    """For a graph, in which `Tensor.diagonal` is dozens of nodes."""
    return (matrix * torch.eye(matrix.shape[-1], device=matrix.device, dtype=matrix.dtype)).sum(-1)


def mirrored_product(rows: Tensor, matrix: Tensor) -> Tensor:
    """`rows @ matrix` for a graph, which so holds half of a matrix that reversing both axes keeps."""
    half = len(matrix) // 2
    if len(matrix) % 2:
        return rows @ matrix
    upper = matrix[:half]
    return rows[..., :half] @ upper + (rows[..., half:].flip(-1) @ upper).flip(-1)


def banded_product(rows: Tensor, taps: Tensor) -> Tensor:
    """For a graph, the product with a symmetric Toeplitz matrix whose first row starts with `taps`."""
    kernel = torch.cat([taps[1:].flip(0), taps])[None, None]
    filtered = torch.conv1d(rows.reshape(-1, 1, rows.shape[-1]), kernel, padding=len(taps) - 1)
    return filtered.reshape(rows.shape)


def sparse_product(rows: Tensor, matrix: Tensor, count: int) -> Tensor:
    """For a graph, `rows @ matrix` if each column is zero but for `count` positive values."""
    weight, index = matrix.topk(count, dim=0)
    return (rows.index_select(-1, index.flatten()).unflatten(-1, index.shape) * weight).sum(-2)


def cosine_product(rows: Tensor, first: Tensor, step: Tensor) -> Tensor:
    """For a graph, the sum over n of rows[n] cos(first + n step): (..., n), 2 x (k,) -> (..., k).

    With n split into a block and a place in it, the tables grow with the square root of n.
    """
    size = math.ceil(math.sqrt(rows.shape[-1]))
    blocks = pad(rows, (0, size * size - rows.shape[-1])).unflatten(-1, (size, size))
    index = torch.arange(size, device=rows.device, dtype=rows.dtype)[:, None]
    within, between = index * step, first + index * size * step
    sums = blocks @ torch.cat([within.cos(), within.sin()], dim=-1)
    turned = sums * torch.cat([between.cos(), -between.sin()], dim=-1)
    return turned.reshape(*rows.shape[:-1], 2 * size, -1).sum(-2)


def solve_by_squaring(matrix: Tensor, right: Tensor, condition: float) -> Tensor:
    """Solve positive definite systems in few nodes: (..., n, n), (..., n, k) -> (..., n, k).

    Richardson's iteration is a product with one matrix, so each squaring of that matrix doubles
    the steps taken. `condition` bounds the trace over the smallest eigenvalue.
    """
    size, count = right.shape[-2:]
    identity = torch.eye(size + count, device=matrix.device, dtype=matrix.dtype)
    trace = diagonal(matrix).sum(-1)[..., None, None]
    power = identity - identity[:, :size] @ (torch.cat([matrix, right], dim=-1) / trace)
    for _ in range(math.ceil(math.log2(condition * _RICHARDSON_E_FOLDS))):
        power = power @ power
    return -power[..., :size, size:]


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
