"""Computing a round's pieces in batches, under a memory budget that shrinks when memory runs out."""

from collections import defaultdict
from collections.abc import Hashable, Iterator

import torch

from ppgtorch.cohort.lanes import Piece
from ppgtorch.errors import InputError
from ppgtorch.grid import HOP_S
from ppgtorch.methods.blocks import stack, unstack

# What a method holds at its peak, for each window and for each value of the input.
BYTES_A_WINDOW = 64_000
BYTES_A_VALUE = 64
CPU_BYTES = 125e6
"""The CPU's budget: about what stays in cache."""
CALL_BYTES = 3e6
"""Padding that costs the CPU as much as another call."""


class Batcher:
    """Fills in each piece's `part`, or its lane's error.

    Without a budget a GPU gets half of its free memory, and the CPU what stays in its cache.
    """

    def __init__(self, device: torch.device, memory_mb: float | None = None) -> None:
        self.device = device
        self.budget_bytes = _default_bytes(device) if memory_mb is None else memory_mb * 1e6

    def has_room(self, pieces: list[Piece]) -> bool:
        """Whether another piece like the last would fit in a round."""
        return sum(map(_bytes, pieces)) + _bytes(pieces[-1]) < self.budget_bytes

    def compute(self, pieces: list[Piece]) -> None:
        alike: dict[Hashable, list[Piece]] = defaultdict(list)
        for piece in pieces:
            if piece.samples is not None and not piece.lane.error:
                alike[_layout(piece)].append(piece)
        for group in alike.values():
            self._compute_alike(sorted(group, key=_bytes, reverse=True))

    def _compute_alike(self, pieces: list[Piece]) -> None:
        for batch in self._batches(pieces):
            try:
                self._call(batch)
                continue
            except Exception as error:
                exhausted = _is_out_of_memory(error)
                if len(batch) == 1:
                    batch[0].lane.fail(_too_large(self.device) if exhausted else error)
                    continue
            # Out of the handler, whose traceback held on to the batch's tensors.
            if exhausted:
                self.budget_bytes = len(batch) * _bytes(batch[0]) / 2
                torch.cuda.empty_cache()
                self._compute_alike(batch)
            else:
                for piece in batch:
                    self._compute_alike([piece])

    def _batches(self, pieces: list[Piece]) -> Iterator[list[Piece]]:
        """Longest first. All are padded to the first, so one that is far shorter starts anew."""
        batch: list[Piece] = []
        for piece in pieces:
            padded = _bytes(batch[0]) if batch else 0
            spare = CALL_BYTES if self.device.type == "cpu" else padded / 2
            if batch and (
                (len(batch) + 1) * padded > self.budget_bytes or padded - _bytes(piece) > spare
            ):
                yield batch
                batch = []
            batch.append(piece)
        yield batch

    @torch.inference_mode()
    def _call(self, batch: list[Piece]) -> None:
        method = batch[0].lane.method
        assert method is not None
        blocks = [piece.block for piece in batch if piece.block]
        samples = [piece.samples for piece in batch if piece.samples]
        masks = [piece.mask for piece in batch if piece.mask is not None]
        signals = stack(samples, blocks, self.device, masks or None)
        state = method.initial_state(signals)
        if any(piece.lane.state for piece in batch):
            state = {
                name: torch.stack(
                    [(p.lane.state or {}).get(name, fresh[i]) for i, p in enumerate(batch)]
                )
                for name, fresh in state.items()
            }
        estimate, state = method(signals, state)
        for item, (piece, part) in enumerate(zip(batch, unstack(estimate, blocks), strict=True)):
            piece.part = part
            if method.causal and not piece.last:
                piece.lane.state = {name: values[item] for name, values in state.items()}


def _default_bytes(device: torch.device) -> float:
    if device.type == "cuda":
        return torch.cuda.mem_get_info(device.index)[0] / 2
    return torch.mps.recommended_max_memory() / 4 if device.type == "mps" else CPU_BYTES


def _bytes(piece: Piece) -> float:
    if (samples := piece.samples) is None:
        return 0
    channels = (samples.ppg, samples.acc, samples.red, samples.ir)
    values = sum(channel.size for channel in channels if channel is not None)
    return values * BYTES_A_VALUE + samples.duration_s / HOP_S * BYTES_A_WINDOW


def _layout(piece: Piece) -> Hashable:
    samples = piece.samples
    assert samples is not None
    axes = None if samples.acc is None else len(samples.acc)
    oximetry = samples.red is not None or samples.ir is not None
    return samples.fs, len(samples.ppg), axes, oximetry, piece.mask is None


def _is_out_of_memory(error: Exception) -> bool:
    # Only CUDA's allocator has an exception of its own.
    phrases = ("out of memory", "can't allocate memory", "not enough memory", "alloc_failed")
    return isinstance(error, MemoryError | torch.OutOfMemoryError) or (
        isinstance(error, RuntimeError) and any(p in str(error).lower() for p in phrases)
    )


def _too_large(device: torch.device) -> InputError:
    return InputError(
        f"out of memory on {device}, even for one block alone. Free some memory, or use fewer "
        "channels (--ppg) or workers."
    )
