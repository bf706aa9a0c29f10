"""The one loop that takes recordings through a method, in batches that fit a memory budget."""

import math
from collections import defaultdict, deque
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import torch
from torch import Tensor

from ppgtorch.engine.chunks import Chunk, OpenInput, Values, joined
from ppgtorch.engine.estimate import State
from ppgtorch.engine.signals import Signals, as_signals
from ppgtorch.errors import InputError
from ppgtorch.grid import HOP_S

CPU_BUDGET_BYTES = 100e6
"""A larger batch is slower: it leaves the cache, and glibc returns its memory after each call."""
CUDA_BUDGET_BYTES = 4e9
"""A larger batch is no faster, and the GPU idles while the host gathers it in pinned memory."""
_BYTES_PER_SAMPLE = 16
"""A raw sample and the few copies that are made of it before it is band-limited."""
_OUT_OF_MEMORY = ("out of memory", "can't allocate memory", "not enough memory", "alloc_failed")
MAX_LONG_INPUTS = 64
MAX_WAITING_CHUNKS = 512
"""It bounds the samples that wait on the host for a large GPU's batch to fill."""
_MAX_WAITING_BUDGETS = 8
_MAX_PADDING = 0.1
"""The fraction of a chunk's place in a batch that may be padding."""
_CALL_BYTES = 3e6
"""Padding that costs no more than another call would."""
_LENGTH_STEP_S = 16
"""Unequal chunks are padded to a multiple of this, since each new shape costs oneDNN or cuDNN the
time to choose its kernels."""
_SORTED_BUDGETS = 4
"""Short inputs of unequal length wait until they fill this many batches, and are then sorted."""


@dataclass
class _Queue:
    """Chunks that can share a batch, in the order in which they were read."""

    chunks: list[Chunk] = field(default_factory=list)
    bytes: float = 0.0

    @property
    def budgets(self) -> float:
        """How many budgets it holds when it is full."""
        latest = self.chunks[-1]
        alike = math.isclose(chunk_bytes(latest) * len(self.chunks), self.bytes, rel_tol=1e-3)
        return 1 - _MAX_PADDING if alike or latest.input.is_long else _SORTED_BUDGETS


@dataclass
class Group:
    """Chunks on their way to the device and back.

    Attributes:
        uploaded: the batches that are on the device already.
        outputs: those of each batch that was launched. They are on the host once `done` is.
    """

    chunks: list[Chunk]
    uploaded: list[tuple[list[Chunk], Signals]] = field(default_factory=list)
    outputs: list[tuple[list[Chunk], dict[str, Tensor]]] = field(default_factory=list)
    done: torch.cuda.Event | None = None


class Batcher:
    """Reads inputs into batches and computes them. The budget shrinks when memory runs out.

    `compute` is `upload`, `launch` and `collect` in turn. A job gives each of these a thread, so
    that on a GPU the transfers of one group overlap the computing of another.

    Args:
        memory_mb: what a batch may take on the device. One chunk runs even if it takes more.
        max_long_inputs: how many inputs of several chunks may be under way at once.
    """

    def __init__(
        self,
        device: torch.device,
        memory_mb: float | None = None,
        max_long_inputs: int = MAX_LONG_INPUTS,
    ) -> None:
        self.device, self._max_long_inputs = device, max_long_inputs
        self.budget_bytes = default_budget_bytes(device) if memory_mb is None else memory_mb * 1e6
        self._streams = _Streams(device) if device.type == "cuda" else None

    def results(self, inputs: Iterable[OpenInput]) -> Iterator[tuple[OpenInput, Values]]:
        """Each input with all its values, as soon as it is complete. The first error is raised."""
        kept: dict[OpenInput, list[Values]] = defaultdict(list)
        for group in self.read(inputs):
            for chunk in self.compute(group):
                if chunk.input.error is not None:
                    raise chunk.input.error
                kept[chunk.input].append(chunk.values)
                if chunk.last:
                    yield chunk.input, joined(kept.pop(chunk.input), chunk.input.method)

    def read(self, inputs: Iterable[OpenInput | None]) -> Iterator[list[Chunk]]:
        """Groups of alike chunks that fill the budget, to be computed in the order given.

        Each kind of input has its own queue, so a mixed cohort fills its batches too. A causal
        method's chunks wait for each other's state, so a group has at most one of each input. A
        None among the inputs gives an empty group, which lets the caller attend to other things.
        """
        unopened = iter(inputs)
        queues: dict[Hashable, _Queue] = defaultdict(_Queue)
        readable: deque[OpenInput] = deque()
        long_inputs: set[OpenInput] = set()

        def release(key: Hashable) -> list[Chunk]:
            chunks = queues.pop(key).chunks
            long_inputs.difference_update(chunk.input for chunk in chunks if chunk.last)
            readable.extend(c.input for c in chunks if c.input.method.causal and not c.last)
            return chunks

        while True:
            has_room = self._has_room(queues.values())
            if has_room and readable:
                current = readable.popleft()
            elif (
                has_room
                and len(long_inputs) < self._max_long_inputs
                and ((opened := next(unopened, False)) is not False)
            ):
                if not isinstance(opened, OpenInput):
                    yield []
                    continue
                current = opened
            elif queues:
                yield release(max(queues, key=lambda key: queues[key].bytes))
                continue
            else:
                return
            chunk, queue = current.read(), queues[current.batch_key]
            queue.chunks.append(chunk)
            queue.bytes += chunk_bytes(chunk)
            if current.is_long:
                long_inputs.add(current)
            if not (chunk.last or current.method.causal):
                readable.appendleft(current)
            if queue.bytes + chunk_bytes(chunk) > queue.budgets * self.budget_bytes:
                yield release(current.batch_key)

    def compute(self, chunks: list[Chunk]) -> list[Chunk]:
        """Fill in each chunk's values, or its input's error, and give the chunks back."""
        return self.collect(self.launch(Group(chunks)))

    @torch.inference_mode()
    def upload(self, chunks: list[Chunk]) -> Group:
        """Put the chunks on the device ahead of time. `launch` deals with any that do not fit."""
        group = Group(chunks)
        with suppress(RuntimeError, MemoryError):
            for batch in self._batches(chunks):
                upload = self._streams.collate if self._streams else collate
                group.uploaded.append((batch, upload(batch, self.device)))
        return group

    def launch(self, group: Group) -> Group:
        """Start the method on every chunk, and the copy of its outputs to the host."""
        uploaded = {chunk for batch, _ in group.uploaded for chunk in batch}
        while group.uploaded:
            self._launch(group, *group.uploaded.pop(0))
        for batch in self._batches([chunk for chunk in group.chunks if chunk not in uploaded]):
            self._launch(group, batch)
        if self._streams:
            group.done = torch.cuda.current_stream(self.device).record_event()
        return group

    @torch.inference_mode()
    def collect(self, group: Group) -> list[Chunk]:
        """Wait for the outputs, and give each chunk its own."""
        if group.done is not None:
            group.done.synchronize()
        for batch, outputs in group.outputs:
            for item, chunk in enumerate(batch):
                try:
                    chunk.keep({name: values[item] for name, values in outputs.items()})
                except Exception as error:
                    chunk.input.error = error
        group.outputs.clear()
        for chunk in group.chunks:
            chunk.adapter = None  # Its samples are no longer needed.
        return group.chunks

    def _has_room(self, queues: Iterable[_Queue]) -> bool:
        sizes = [(len(queue.chunks), queue.bytes) for queue in queues]
        return (
            sum(count for count, _ in sizes) < MAX_WAITING_CHUNKS
            and sum(size for _, size in sizes) < _MAX_WAITING_BUDGETS * self.budget_bytes
        )

    def _launch(self, group: Group, batch: list[Chunk], signals: Signals | None = None) -> None:
        try:
            group.outputs.append((batch, self._call(batch, signals)))
            return
        except Exception as error:
            exhausted = is_out_of_memory(error)
            if len(batch) == 1:
                batch[0].input.error = _too_large(self.device) if exhausted else error
                return
        # The retry is outside the handler, whose traceback holds on to the batch's tensors.
        if exhausted:
            self.budget_bytes = len(batch) * chunk_bytes(batch[0]) / 2
            torch.cuda.empty_cache()
        # After any other error each chunk runs alone, so that one bad input fails no other.
        for smaller in self._batches(batch) if exhausted else ([chunk] for chunk in batch):
            self._launch(group, smaller)

    def _batches(self, chunks: list[Chunk]) -> Iterator[list[Chunk]]:
        """Chunks are padded to the first of a batch, so one that is far shorter starts a new one."""
        batch: list[Chunk] = []
        valid = [chunk for chunk in chunks if chunk.input.error is None]
        for chunk in sorted(valid, key=chunk_bytes, reverse=True):
            if batch:
                padded = chunk_bytes(batch[0])
                wasteful = padded - chunk_bytes(chunk) > max(_MAX_PADDING * padded, _CALL_BYTES)
                if wasteful or (len(batch) + 1) * padded > self.budget_bytes:
                    yield batch
                    batch = []
            batch.append(chunk)
        if batch:
            yield batch

    @torch.inference_mode()
    def _call(self, batch: list[Chunk], signals: Signals | None = None) -> dict[str, Tensor]:
        method = batch[0].input.method
        signals = signals or collate(batch, self.device)
        estimate, state = method.run(signals, _joint_state(batch, signals))
        schema = method.schema
        # From CUDA, a copy that does not block goes to pinned memory.
        outputs = {
            name: values.to("cpu", non_blocking=values.is_cuda)
            for name, values in estimate.items()
            if schema[name].axis != "vector"
        }
        if method.causal:
            for item, chunk in enumerate(batch):
                chunk.input.state = {name: values[item].clone() for name, values in state.items()}
        return outputs


class _Streams:
    """The CUDA stream that computes, and a second one on which uploads need not wait for it."""

    def __init__(self, device: torch.device) -> None:
        self._computing, self._copying = (
            torch.cuda.current_stream(device),
            torch.cuda.Stream(device),
        )

    def collate(self, chunks: Sequence[Chunk], device: torch.device) -> Signals:
        with torch.cuda.stream(self._copying):
            signals = collate(chunks, device)
        self._copying.synchronize()
        for values in vars(signals).values():
            if isinstance(values, Tensor):
                values.record_stream(self._computing)
        return signals


def collate(chunks: Sequence[Chunk], device: torch.device) -> Signals:
    """Alike chunks as one float32 batch on a device, padded to the longest."""
    # Only a copy from pinned memory may outlast the tensor that it reads.
    pinned = device.type == "cuda"

    lengths = {chunk.sensors["ppg"].shape[-1] for chunk in chunks}
    samples = max(lengths)
    if len(lengths) > 1:
        samples += -samples % round(_LENGTH_STEP_S * chunks[0].input.method.fs)

    def stacked(items: list[Tensor]) -> Tensor:
        shape = (len(items), *items[0].shape[:-1], samples)
        floats = items[0].is_floating_point()
        dtype, padding = (torch.float32, math.nan) if floats else (torch.bool, False)
        host = torch.empty(shape, dtype=dtype, device="cpu", pin_memory=pinned)
        for row, item in zip(host.numpy(), items, strict=True):
            row[..., : item.shape[-1]], row[..., item.shape[-1] :] = item.numpy(), padding
        return host.to(device, non_blocking=pinned)

    sensors = {name: stacked([c.sensors[name] for c in chunks]) for name in chunks[0].sensors}
    return as_signals(sensors, chunks[0].input.method.fs)


def _joint_state(batch: list[Chunk], signals: Signals) -> State | None:
    """Each input's own state, or the initial one where it has none yet."""
    if not any(chunk.input.state for chunk in batch):
        return None
    return {
        name: torch.stack(
            [c.input.state[name] if c.input.state else fresh[i] for i, c in enumerate(batch)]
        )
        for name, fresh in batch[0].input.method.initial_state(signals).items()
    }


def _too_large(device: torch.device) -> InputError:
    return InputError(
        f"out of memory on {device}, even for one chunk alone. Free some memory, or use fewer "
        "PPG channels or workers."
    )


def default_budget_bytes(device: torch.device, sharers: int = 1) -> float:
    """Those who share a GPU plan for half of its free memory, in case their estimates are too low."""
    if device.type == "cuda":
        return min(torch.cuda.mem_get_info(device.index)[0] / 2 / sharers, CUDA_BUDGET_BYTES)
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
