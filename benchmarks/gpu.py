"""A GPU against the CPU of its own machine, on work that is large enough to fill it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import torch
from lightning.fabric.utilities import move_data_to_device
from torch.utils.data import default_convert

from benchmarks.harness.bench import Bench
from benchmarks.harness.files import write_cohort
from benchmarks.harness.measurement import Measurement
from benchmarks.harness.runs import DAY_S, command_worker
from benchmarks.harness.timing import Job, race
from benchmarks.harness.training import task_and_examples
from benchmarks.methods import PAPERS
from benchmarks.ssa import LAGS, RANK
from ppgtorch import methods
from ppgtorch.engine.spans import CHUNK_WINDOWS
from ppgtorch.functional import ssa
from ppgtorch.grid import HOP_S

COHORTS = {"a day a file": (16, DAY_S), "five minutes a file": (1152, 300)}
"""The number of files and their length. The CPU gets a sixteenth of them."""


def measure(bench: Bench) -> Iterator[Measurement]:
    if bench.device.type == "cpu":
        return
    cpu = replace(bench, device=torch.device("cpu"))

    def row(name: str, on_gpu: Job, on_cpu: Job, items: float = 1) -> Iterator[Measurement]:
        seconds = race({"gpu": on_gpu, "cpu": on_cpu}, bench.rounds(3))
        yield Measurement(name, 1e3 * items * seconds["gpu"], "ms", column="The GPU takes")
        yield Measurement(name, seconds["cpu"] / seconds["gpu"], "x", column="Against the CPU")

    yield from row("`auto`, a day that is on the device", _module(bench, 48), _module(cpu, 2), 48)
    day, hour = bench.recording(DAY_S), bench.recording(3600)
    for name in ("auto", "tracker", *PAPERS):
        jobs = bench.analysis(day, method=name), cpu.analysis(hour, method=name)
        yield from row(f"`{name}`, a day by `analyze`", *jobs, DAY_S / HOP_S)
    with TemporaryDirectory() as root, command_worker() as command:
        for name, (count, duration_s) in COHORTS.items():
            runs = []
            for side, files in ((bench, count), (cpu, count // 16)):
                folder = write_cohort(Path(root, name, side.device.type), files, duration_s)
                options = ["--format", "dataset", "--device", side.device]
                runs.append(command.job(folder, *options, items=files * duration_s / DAY_S))
            yield from row(f"`auto`, a day by `run`, {name}", runs[0], runs[1])
    yield from row("`functional.ssa`, 1,000 windows", _ssa(bench, 8192), _ssa(cpu, 256), 1000)
    for task, sizes in {"tracker": (12, 192), "segmenter": (8, 128)}.items():
        on_cpu = _training_step(task, cpu.device, sizes[0])
        for size in sizes:
            jobs = _training_step(task, bench.device, size), on_cpu
            yield from row(f"A training step of the {task}, on {size} crops", *jobs, size)


def _module(bench: Bench, chunks: int) -> Job:
    """`auto` as a module, on a batch of half-hours."""
    recording = bench.recording(chunks * CHUNK_WINDOWS * HOP_S)
    sensors = {
        name: torch.tensor(np.stack(np.split(getattr(recording, name), chunks, axis=-1)))
        for name in ("ppg", "acc")
    }
    sensors = {name: values.to(bench.device, torch.float32) for name, values in sensors.items()}
    module = methods.build("auto", fs=recording.fs).to(bench.device)
    return Job(torch.inference_mode()(partial(module, **sensors)), chunks)


def _ssa(bench: Bench, count: int) -> Job:
    return Job(partial(ssa, bench.windows(count), LAGS, RANK), count)


def _training_step(name: str, device: torch.device, size: int) -> Job:
    """Uploading a drawn batch, augmenting it, and updating the weights from its loss."""
    source = {"recordings": 8, "duration_s": 200, "channels": 3, "motion": "bursts"}
    with TemporaryDirectory() as output:
        config = {"task": name, "data": [{"simulate": source}], "output": output}
        task, examples = task_and_examples(config)
        batch = default_convert(examples.batch(np.arange(size), 0))
    optimizer = task.optimizer_class(task.to(device).parameters(), 1e-3, weight_decay=0)

    def step() -> None:
        optimizer.zero_grad()
        task.loss(move_data_to_device(batch, device)).backward()
        optimizer.step()

    return Job(step, size)
