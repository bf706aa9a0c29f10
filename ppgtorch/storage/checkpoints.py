"""A checkpoint as safetensors and JSON, so that resuming unpickles nothing."""

import json
import os
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.torch
import torch
from torch import Tensor

from ppgtorch.errors import InputError
from ppgtorch.storage.atomic import atomic_write
from ppgtorch.storage.model_migrations import rename_layers, widened
from ppgtorch.storage.versions import NewerFormatError, StoredFormat

Checkpoint = dict[str, Any]
_HEADER = "ppgtorch.checkpoint"


def _from_format_1(checkpoint: Checkpoint) -> Checkpoint:
    """Its layers have older names and sizes. It does not state its kind, but only a tracker has an HMM."""
    kind = "tracker" if "network.log_steps" in checkpoint["state_dict"] else "segmenter"

    def upgraded(tensors: dict[str, Tensor]) -> dict[str, Tensor]:
        renamed = rename_layers(kind, tensors, "network.")
        return {name: widened(name, tensor, renamed) for name, tensor in renamed.items()}

    checkpoint["state_dict"] = upgraded(checkpoint["state_dict"])
    if kept := checkpoint.get("callbacks", {}).get("Resumable"):
        kept["best"] = upgraded(kept["best"])
    # The optimizer numbers the parameters in their order, and has no state for these two buffers.
    names = [n for n in checkpoint["state_dict"] if not n.endswith(("margin_bpm", "blur_bpm"))]
    for optimizer in checkpoint.get("optimizer_states", ()):
        for number, state in optimizer["state"].items():
            for moment in state.keys() & {"mean", "square"}:
                state[moment] = widened(names[number], state[moment], names)
    return checkpoint


CHECKPOINT_FORMAT = StoredFormat("checkpoint", 2, {1: _from_format_1})


def write_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    tensors: dict[str, Tensor] = {}
    header = {"version": CHECKPOINT_FORMAT.version, "state": _flatten(checkpoint, tensors)}
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        file.write(safetensors.torch.save(tensors, {_HEADER: json.dumps(header)}))
        os.fsync(file.fileno())


def read_checkpoint(path: Path) -> Checkpoint:
    try:
        with safetensors.safe_open(path, "pt") as file:
            header = json.loads((file.metadata() or {})[_HEADER])
            version = CHECKPOINT_FORMAT.check(header["version"], path)
            return CHECKPOINT_FORMAT.upgrade(_restore(header["state"], file), version, path)
    except NewerFormatError:
        raise
    except (safetensors.SafetensorError, OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path}: damaged, or not a ppgtorch checkpoint. Delete it, and this model is "
            "trained from its start."
        ) from error


def _flatten(value: Any, tensors: dict[str, Tensor]) -> Any:
    """JSON in which every container is a one-key object that names its type."""
    if isinstance(value, Tensor):
        name = str(len(tensors))
        tensors[name] = value.detach().cpu().contiguous().clone()
        return {"tensor": name}
    if isinstance(value, dict):
        pairs = [[_flatten(part, tensors) for part in pair] for pair in value.items()]
        return {"counter" if isinstance(value, Counter) else "dict": pairs}
    if isinstance(value, list | tuple):
        kind = "list" if isinstance(value, list) else "tuple"
        return {kind: [_flatten(item, tensors) for item in value]}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Path | torch.device):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(
        f"a checkpoint holds tensors and plain values, and a callback's or scheduler's state has a "
        f"{type(value).__name__}. Remove that callback, or set trainer.enable_checkpointing: false."
    )


def _restore(value: Any, file: Any) -> Any:
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "tensor":
        return file.get_tensor(content).clone()
    if kind in ("list", "tuple"):
        return (list if kind == "list" else tuple)(_restore(item, file) for item in content)
    pairs = {_restore(key, file): _restore(item, file) for key, item in content}
    return Counter(pairs) if kind == "counter" else pairs
