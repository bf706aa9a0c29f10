"""What a chunk costs in memory, what a device has to spare, and what it means to run out."""

import torch

from ppgtorch.engine.chunks import Chunk
from ppgtorch.grid import HOP_S

CPU_BUDGET_BYTES = 64e6
"""A larger batch is slower: it leaves the cache, and glibc returns its memory after each call."""
_BYTES_PER_SAMPLE = 16
"""A raw sample and the few copies that are made of it before it is band-limited."""
_OUT_OF_MEMORY = ("out of memory", "can't allocate memory", "not enough memory", "alloc_failed")


def default_budget_bytes(device: torch.device) -> float:
    """Half of a GPU's free memory, which leaves room for an estimate that is too low."""
    if device.type == "cuda":
        return torch.cuda.mem_get_info(device.index)[0] / 2
    return torch.mps.recommended_max_memory() / 4 if device.type == "mps" else CPU_BUDGET_BYTES


def chunk_bytes(chunk: Chunk) -> float:
    """What the chunk's method holds for it at its peak."""
    method, layout = chunk.input.method, chunk.input.layout
    fixed, per_channel = method.window_bytes
    samples = HOP_S * method.fs * sum(layout.values())
    return len(chunk.span.windows) * (
        fixed + per_channel * layout["ppg"] + _BYTES_PER_SAMPLE * samples
    )


def is_out_of_memory(error: Exception) -> bool:
    # Only CUDA's allocator has an exception of its own.
    return isinstance(error, MemoryError | torch.OutOfMemoryError) or (
        isinstance(error, RuntimeError) and any(p in str(error).lower() for p in _OUT_OF_MEMORY)
    )
