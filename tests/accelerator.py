"""A stand-in for an accelerator, so that the routes which the CPU never takes run with values.

Its tensors say that they are on the meta device and keep their values on the CPU. Like MPS it has
no float64, and like any accelerator it refuses an operation that mixes devices.
"""

from contextlib import contextmanager
from unittest.mock import patch

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only

from ppgtorch.functional import _routes
from ppgtorch.functional.constants import clear_constants

DEVICE, CPU = torch.device("meta"), torch.device("cpu")
_TRANSFERS = (torch.ops.aten.copy_.default, torch.ops.aten.index.Tensor)


class _OnDevice(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, held):
        assert held.dtype != torch.float64, "the device has no float64"
        layout = {"strides": held.stride(), "storage_offset": held.storage_offset()}
        tensor = torch.Tensor._make_wrapper_subclass(
            cls, held.shape, dtype=held.dtype, device=DEVICE, **layout
        )
        torch._C._set_conj(tensor, held.is_conj())
        tensor.held = held
        return tensor

    @classmethod
    def __torch_dispatch__(cls, operator, types, args=(), kwargs=None):
        raise RuntimeError("the device is used outside `accelerator()`")


class _Mode(TorchDispatchMode):
    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        tensors = [x for x in tree_leaves((args, kwargs)) if isinstance(x, torch.Tensor)]
        if operator not in _TRANSFERS:
            assert len({x.device for x in tensors if x.ndim or x.is_meta}) < 2, operator
        device = kwargs.get("device") or (DEVICE if any(x.is_meta for x in tensors) else CPU)
        if "device" in kwargs:
            kwargs["device"] = CPU
        args, kwargs = tree_map_only(_OnDevice, lambda x: x.held, (args, kwargs))
        result = operator(*args, **kwargs)
        for tensor in tensors:
            if operator._schema.is_mutable and getattr(tensor, "held", tensor) is result:
                return tensor
        return tree_map_only(torch.Tensor, _OnDevice, result) if device == DEVICE else result


@contextmanager
def accelerator():
    # Constants of the real meta device have no values, so the two must not share any.
    clear_constants()
    try:
        with _Mode(), patch.object(_routes, "has_float64", lambda device: device != DEVICE):
            yield DEVICE
    finally:
        clear_constants()
