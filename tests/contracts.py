"""What every kernel and every method must satisfy. Each joins with one call."""

from dataclasses import fields, replace

import numpy as np
import pytest
import torch

from ppgtorch.grid import window_start
from ppgtorch.methods.blocks import plan, run_blocks, stack, unstack
from ppgtorch.methods.catalog import choose
from ppgtorch.result import assemble

CPU, META = torch.device("cpu"), torch.device("meta")
needs_cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA device")
DEVICES = ["meta", pytest.param("cuda", marks=needs_cuda)]


def _tensors(output):
    return list(output) if isinstance(output, tuple) else [output]


def check_kernel(kernel, *inputs, device="meta", atol=1e-4):
    """Batches, dtypes and a device, for float32 inputs that share a first batch axis.

    The meta device has no values, so it fails on any host round trip or data-dependent shape.
    """
    whole = _tensors(kernel(*inputs))

    def close(outputs, expected):
        for output, wanted in zip(_tensors(outputs), expected, strict=True):
            torch.testing.assert_close(
                output.cpu().to(wanted.dtype), wanted, atol=atol, rtol=atol, equal_nan=True
            )

    close(kernel(*(x[-1] for x in inputs)), [y[-1] for y in whole])
    close(kernel(*(x[None] for x in inputs)), [y[None] for y in whole])
    double = kernel(*(x.double() if x.is_floating_point() else x for x in inputs))
    close(double, whole)
    for narrow, wide in zip(whole, _tensors(double), strict=True):
        if narrow.is_floating_point():
            assert (narrow.dtype, wide.dtype) == (torch.float32, torch.float64)
    moved = kernel(*(x.to(device) for x in inputs))
    assert [(y.device.type, y.shape) for y in _tensors(moved)] == [(device, y.shape) for y in whole]
    if device != "meta":
        close(moved, whole)


def _call(method, recordings, device):
    blocks = [plan(recording, method)[0] for recording in recordings]
    signals = stack(recordings, blocks, device)
    with torch.inference_mode():
        return method(signals, method.initial_state(signals))[0], blocks


def _same(left, right, atol):
    assert left.keys() == right.keys()
    for name in left:
        scale = np.nanmax(np.abs(right[name])) if name == "signal" else 1
        np.testing.assert_allclose(left[name], right[name], atol=atol * scale, err_msg=name)


def check_method(name, recording, *, device="meta", atol=0.02, **options):
    """Device, batch, gap and causality rules, on a recording of at least 60 s."""
    choice = choose(name, signal=True, **options)
    method, fs = choice.build(recording.fs, CPU), recording.fs

    def table(source, **blocks):
        return assemble(source, method, run_blocks(method, source, CPU, **blocks)).windows

    short = recording.piece(int(7 * fs), int(40.5 * fs))
    together = unstack(*_call(method, [recording, short], CPU))
    for part, alone in zip(together, (recording, short), strict=True):
        _same(part.values, unstack(*_call(method, [alone], CPU))[0].values, atol)

    moved, blocks = _call(choice.build(fs, torch.device(device)), [recording], torch.device(device))
    outputs = [getattr(moved, field.name) for field in fields(moved)]
    assert {output.device.type for output in outputs if output is not None} == {device}
    if device != "meta":
        _same(unstack(moved, blocks)[0].values, together[0].values, 5 * atol)

    whole = table(recording)
    if "hr_bpm" in together[0].values:
        for filler in (np.nan, 1.0):
            ppg = recording.ppg.copy()
            ppg[:, window_start(15, fs) : window_start(17, fs)] = filler
            blank = table(replace(recording, ppg=ppg))["hr_bpm"].isna()
            assert list(np.flatnonzero(blank)) == [12, 13, 14, 15, 16]

    if method.causal:
        columns = ["hr_bpm", "hr_low_bpm", "hr_high_bpm", "artifact", "spo2_pct"]
        early = table(recording.piece(0, window_start(20, fs)))
        np.testing.assert_allclose(early[columns], whole[columns][: len(early)], atol=atol)
        np.testing.assert_allclose(table(recording, size=1)[columns], whole[columns], atol=atol)
