"""Running a method over a recording of any length, block by block.

Blocks lie on a fixed grid from the first sample, so no result depends on how many of them share a
batch. A causal method's blocks follow each other and pass its state on. An offline method's
blocks are independent, and overlap by its context.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ppgtorch.errors import InputError
from ppgtorch.grid import HOP_S, WINDOW_S, window_count, window_length, window_start, window_starts
from ppgtorch.methods.method import Estimate, Method, State
from ppgtorch.methods.signals import Signals
from ppgtorch.recording import Recording, Samples, Source

BLOCK_WINDOWS = 900
PER_SAMPLE = ("corruption", "signal", "beats")


@dataclass(frozen=True)
class Block:
    """The windows and samples that one call is given, and those of its output that are kept."""

    windows: range
    samples: range
    kept_windows: range
    kept_samples: range


@dataclass(frozen=True)
class Part:
    """A block's kept output on the host, under the names of `Estimate`, without a batch axis."""

    block: Block
    values: dict[str, NDArray[Any]]


def plan(source: Source, method: Method, size: int = BLOCK_WINDOWS) -> list[Block]:
    """Check that a method can run on a source, and cut the source into blocks of `size` windows."""
    fs, head = source.fs, source.piece(0, 1)
    if window_count(source.samples, fs) == 0:
        raise InputError(
            f"{head.name}: too short. It lasts {source.samples / fs:.1f} s at {fs:g} Hz, which is "
            f"shorter than one {WINDOW_S} s window. Record for longer, or check the rate (--fs)."
        )
    method.check(head)
    return _cut(source, size, 0 if method.causal else math.ceil(method.context_s / HOP_S))


def each_block(recording: Recording) -> Iterator[Signals]:
    """A recording's windows, each once, in batches of one block on the CPU."""
    for block in _cut(recording, BLOCK_WINDOWS, 0):
        piece = recording.piece(block.samples.start, block.samples.stop)
        yield stack([piece], [block], torch.device("cpu"))


def _cut(source: Source, size: int, margin: int) -> list[Block]:
    fs, count = source.fs, window_count(source.samples, source.fs)

    def boundary(window: int) -> int:
        """The first sample that no earlier window holds."""
        if window in (0, count):
            return source.samples if window else 0
        return window_start(window - 1, fs) + window_length(fs)

    blocks = []
    for first in range(0, count, size):
        kept = range(first, min(first + size, count))
        given = range(max(kept.start - margin, 0), min(kept.stop + margin, count))
        samples = range(window_start(given.start, fs), boundary(given.stop))
        blocks.append(Block(given, samples, kept, range(boundary(first), boundary(kept.stop))))
    return blocks


def stack(
    pieces: Sequence[Recording],
    blocks: Sequence[Block],
    device: torch.device,
    masks: Sequence[NDArray[np.bool_]] | None = None,
) -> Signals:
    """Pieces of one rate and channel layout, each cut to its block's samples, as a batch."""
    fs, count = pieces[0].fs, max(len(block.windows) for block in blocks)
    starts = np.stack([window_starts(b.windows.start, b.windows.start + count, fs) for b in blocks])
    starts -= np.array([[block.samples.start] for block in blocks])
    length = max(int(starts.max()) + window_length(fs), *(piece.samples for piece in pieces))
    # Only a copy from pinned memory may outlast the tensor that it reads.
    pinned = device.type == "cuda"

    def batch(items: Sequence[Any], fill: float | bool = math.nan) -> Tensor | None:
        if items[0] is None:
            return None
        shape = (len(items), *items[0].shape[:-1], length)
        dtype = torch.bool if isinstance(fill, bool) else torch.float32
        host = torch.empty(shape, dtype=dtype, pin_memory=pinned)
        for row, item in zip(host.numpy(), items, strict=True):
            row[..., : item.shape[-1]], row[..., item.shape[-1] :] = item, fill
        return host.to(device, non_blocking=pinned)

    ppg, first = batch([piece.ppg for piece in pieces]), torch.from_numpy(starts)
    assert ppg is not None
    return Signals(
        ppg,
        fs,
        (first.pin_memory() if pinned else first).to(device, non_blocking=pinned),
        acc=batch([piece.acc for piece in pieces]),
        oximetry=batch([_oximetry(piece) for piece in pieces]),
        mask=None if masks is None else batch(masks, False),
    )


def _oximetry(piece: Recording) -> Samples | None:
    """Red and infrared. One without the other is paired with a gap, which methods report."""
    if piece.red is None and piece.ir is None:
        return None
    gap = np.full(piece.samples, np.nan, dtype=np.float32)
    return np.stack([gap if light is None else light for light in (piece.red, piece.ir)])


def unstack(estimate: Estimate, blocks: Sequence[Block]) -> list[Part]:
    """Bring a batch's estimate to the host, and keep of each item what its block keeps."""
    host = {
        field.name: values.cpu().numpy()
        for field in fields(estimate)
        if (values := getattr(estimate, field.name)) is not None
    }
    parts = []
    for item, block in enumerate(blocks):
        values = {}
        for name, array in host.items():
            given, kept = (
                (block.samples, block.kept_samples)
                if name in PER_SAMPLE
                else (block.windows, block.kept_windows)
            )
            cut = slice(kept.start - given.start, kept.stop - given.start)
            values[name] = array[item, ..., cut].copy()
        parts.append(Part(block, values))
    return parts


def run_blocks(
    method: Method,
    source: Source,
    device: torch.device,
    mask: NDArray[np.bool_] | None = None,
    size: int = BLOCK_WINDOWS,
) -> Iterator[Part]:
    """The parts of one source, in order. A GPU takes an offline method's blocks in batches."""
    blocks = plan(source, method, size)
    together = 1 if method.causal or device.type == "cpu" else 32
    state: State | None = None
    for first in range(0, len(blocks), together):
        group = blocks[first : first + together]
        cuts = [(block.samples.start, block.samples.stop) for block in group]
        masks = None if mask is None else [mask[slice(*cut)] for cut in cuts]
        with torch.inference_mode():
            signals = stack([source.piece(*cut) for cut in cuts], group, device, masks)
            if state is None or not method.causal:
                state = method.initial_state(signals)
            estimate, state = method(signals, state)
        yield from unstack(estimate, group)
