"""Preparing days for training, and starting to train on many prepared recordings."""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import torch
from pyarrow import feather, parquet

import ppgtorch
from benchmarks.harness.bench import Bench
from benchmarks.harness.files import FS, write_recording
from benchmarks.harness.measurement import Measurement
from benchmarks.harness.memory import isolated
from benchmarks.harness.runs import DAY_S
from benchmarks.harness.training import task_and_examples
from ppgtorch.allocator import reusing_freed_memory
from ppgtorch.data.cache import CacheFolder
from ppgtorch.data.datasets import load_dataset
from ppgtorch.recording import Recording
from ppgtorch.settings import Config, dump_yaml

Hours = tuple[Recording, np.ndarray]
"""A few hours of signal, and their reference beats."""

_FIRST_STEP = """
import os, sys, time
from benchmarks.harness.memory import peak_mb
import ppgtorch
from ppgtorch.training.task import NetworkTask
def report(*_):
    print(time.time(), time.process_time(), peak_mb(), flush=True)
    os._exit(0)
NetworkTask.on_train_batch_end = report
ppgtorch.train(sys.argv[1])
"""


def measure(bench: Bench) -> Iterator[Measurement]:
    hours = _hours(bench)
    for part in (days, ten_days, workers, many_recordings, formats):
        with tempfile.TemporaryDirectory(prefix="ppgtorch-") as folder:
            yield from part(Path(folder), hours)


def days(folder: Path, hours: Hours) -> Iterator[Measurement]:
    manifest = _write_cohort(folder / "day", hours, DAY_S, 1)
    auto_s, _ = isolated(_analysis_s, manifest.with_name("0.parquet"))
    yield Measurement("auto with beats on a day, from its file", auto_s, "s")
    for task in ("tracker", "segmenter", "beats", "classifier"):
        # The classifier learns from no beats, and runs the networks on each window alone.
        config, limit = _config(manifest, task), None if task == "classifier" else 2
        seconds, peak_mb = isolated(_preparation_s, config)
        size_mb = sum(file.stat().st_size for file in Path(config["output"]).rglob("*")) / 1e6
        name = f"Preparing that day for the {task} task"
        yield Measurement(name, seconds, "s")
        yield Measurement(name, seconds / auto_s, "times", at_most=limit, column="Against auto")
        yield Measurement(name, peak_mb, "MB", at_most=1000, column="Memory")
        yield Measurement(name, size_mb, "MB", column="Cache")
        draw_s, step_s = _batch_s(config)
        yield Measurement(name, 1000 * draw_s, "ms", column="Drawing a batch")
        yield Measurement(name, 1000 * step_s, "ms", column="Its step")


def ten_days(folder: Path, hours: Hours) -> Iterator[Measurement]:
    manifests = (_write_cohort(folder / str(n), hours, n * DAY_S, 1) for n in (1, 10))
    one_mb, ten_mb = (isolated(_preparation_s, _config(m, "segmenter"))[1] for m in manifests)
    name = "One file of ten days against one of a day"
    yield Measurement(name, ten_mb / one_mb, "times the memory", at_most=1.2)
    yield Measurement(name, ten_mb, "MB", column="Memory")


def workers(folder: Path, hours: Hours) -> Iterator[Measurement]:
    """By the wall clock, so it needs two idle cores."""
    config = _config(_write_cohort(folder, hours, DAY_S / 4, 8), "segmenter")
    seconds = []
    for count in (1, 2):
        given = config | {"workers": count, "output": str(folder / f"by{count}")}
        seconds.append(isolated(_preparation_s, given, time.perf_counter)[0])
    yield Measurement(
        "Two workers against one", seconds[0] / seconds[1], "times as fast", at_least=1.7
    )


def many_recordings(folder: Path, hours: Hours, count: int = 10_000) -> Iterator[Measurement]:
    """The raw files are deleted before training starts."""
    (folder / "raw").mkdir()
    (folder / "raw" / "marks.csv").write_text("start_s,end_s\n5,12\n")
    recording, listed = hours[0], []
    for number in range(count):
        first = number * (recording.samples - 32 * FS) // count
        write_recording(
            folder / "raw" / f"{number}.parquet", recording.piece(first, first + 32 * FS)
        )
        listed.append(
            {"file": f"raw/{number}.parquet", "person": number, "artifact": "raw/marks.csv"}
        )
    configs = {}
    for size in (count, count // 10):
        (manifest := folder / f"{size}.yaml").write_text(dump_yaml({"recordings": listed[:size]}))
        config = _config(manifest, "segmenter") | {
            "cache": str(folder / f"cache{size}"),
            "folds": 5,
        }
        (path := folder / f"train{size}.yaml").write_text(dump_yaml(config))
        configs[size] = path
        assert ppgtorch.prepare(path).error.isna().all()
    shutil.rmtree(folder / "raw")
    for size, path in configs.items():
        began, name = time.time(), f"First step on {size:,} prepared recordings of 32 s"
        printed = subprocess.check_output([sys.executable, "-c", _FIRST_STEP, path], text=True)
        ended, cpu_s, peak_mb = map(float, printed.split()[-3:])
        yield Measurement(name, ended - began, "s", at_most=15)
        yield Measurement(name, cpu_s, "s", column="CPU time")
        yield Measurement(name, peak_mb, "MB", column="Memory")
        yield Measurement(name, 1000 * _batch_s(path)[0], "ms", column="Drawing a batch")


def formats(folder: Path, hours: Hours) -> Iterator[Measurement]:
    """Opening the file of a prepared hour, and reading a crop of 80 s from it."""
    values, crop = hours[0].ppg[0, : 3600 * 50].astype(np.float32), slice(90_000, 94_000)
    arrays, cache = (
        {name: np.roll(values, n) for n, name in enumerate("abcde")},
        CacheFolder(str(folder)),
    )
    cache.write_arrays("hour", arrays)
    feather.write_feather(pa.table(arrays), folder / "hour.arrow", "uncompressed")
    parquet.write_table(pa.table(arrays), folder / "hour.parquet")
    np.savez(folder / "hour.npz", allow_pickle=False, **arrays)
    openers: dict[str, Callable[[], Any]] = {
        "safetensors": lambda: cache.read_arrays("hour"),
        "Arrow IPC": lambda: feather.read_table(folder / "hour.arrow", memory_map=True),
        "Parquet": lambda: parquet.read_table(folder / "hour.parquet", use_threads=False),
        "NumPy's npz": lambda: np.load(folder / "hour.npz"),
    }
    for name, opener in openers.items():
        began = time.process_time()
        for _ in range(100):
            opened = opener()
            np.stack([opened[key][crop] for key in arrays])
        yield Measurement(f"A crop from a file of {name}", 10 * (time.process_time() - began), "ms")


def _hours(bench: Bench) -> Hours:
    """The recordings of `e4_fatigue` end to end, or a simulated hour."""
    if bench.data:
        items = load_dataset(bench.data / "e4_fatigue")
    else:
        items = [ppgtorch.simulate(3600, FS, channels=1, motion=["none", "walking", "running"])]
    starts_s = np.cumsum([0, *(item.recording.duration_s for item in items)])
    beats_s = []
    for item, start_s in zip(items, starts_s, strict=False):
        own_s = np.asarray(item.beats_s)
        beats_s.append(start_s + own_s[(own_s > 0) & (own_s < item.recording.duration_s)])
    sensors: dict[str, Any] = {
        kind: np.concatenate([getattr(item.recording, kind) for item in items], axis=1)
        for kind in ("ppg", "acc")
    }
    return replace(items[0].recording, **sensors), np.concatenate(beats_s)


def _write_cohort(folder: Path, hours: Hours, duration_s: float, count: int) -> Path:
    """The hours over and over, as so many people's recordings. Returns the manifest."""
    recording, beats_s = hours
    folder.mkdir(exist_ok=True)
    first = write_recording(folder / "0.parquet", recording, round(duration_s * FS))
    time_s = np.add.outer(np.arange(0, duration_s, recording.duration_s), beats_s).ravel()
    table = pd.DataFrame({"time_s": time_s[time_s < duration_s].round(3)})
    table.to_csv(folder / "beats.csv", index=False)
    for number in range(1, count):
        first.with_stem(str(number)).hardlink_to(first)
    (folder / "label.csv").write_text(f"start_s,end_s,label\n0,3600,a\n3600,{duration_s},b\n")
    labels = {"beats_s": "beats.csv", "label": "label.csv"}
    listed = [{"file": f"{n}.parquet", "person": n} | labels for n in range(count)]
    (manifest := folder / "manifest.yaml").write_text(dump_yaml({"recordings": listed}))
    return manifest


def _config(manifest: Path, task: str) -> dict[str, Any]:
    output = manifest.with_name(f"{manifest.stem}-{task}")
    return {"task": task, "data": [{"manifest": str(manifest)}], "output": str(output)}


def _analysis_s(path: Path) -> float:
    read, analyze, began = ppgtorch.read, ppgtorch.analyze, time.process_time()
    with reusing_freed_memory():
        analyze(read(path), beats=True, device="cpu")
    return time.process_time() - began


def _preparation_s(config: dict[str, Any], clock: Callable[[], float] = time.process_time) -> float:
    began = clock()
    with reusing_freed_memory():
        errors = ppgtorch.prepare(config).error.dropna()
    assert errors.empty, errors.iloc[0]
    return clock() - began


def _batch_s(config: Config, batches: int = 5) -> tuple[float, float]:
    """The host's time to draw a batch, and the CPU's for its loss and gradients."""
    task, examples = task_and_examples(config)
    indices, times = np.arange(task.settings.batch_size), []
    for epoch in range(batches):
        began = time.process_time()
        batch = torch.utils.data.default_convert(examples.batch(indices, epoch))
        drawn = time.process_time()
        task.loss(batch).backward()
        times.append((drawn - began, time.process_time() - drawn))
    draw_s, step_s = np.median(times, axis=0)
    return draw_s, step_s
