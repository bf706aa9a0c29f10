"""Fitting one model with Lightning's Trainer."""

import logging
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import torch
from jsonargparse import ArgumentError, ArgumentParser
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import Callback, EarlyStopping
from lightning.pytorch.loggers import CSVLogger, TensorBoardLogger
from lightning.pytorch.utilities.model_helpers import is_overridden

from ppgtorch.data.cache import Cached
from ppgtorch.devices import resolve_device
from ppgtorch.errors import InputError, require, unknown
from ppgtorch.training.batches import Batches
from ppgtorch.training.checkpoints import Resumable, SafeCheckpointIO
from ppgtorch.training.config import TrainConfig
from ppgtorch.training.folder import TENSORBOARD
from ppgtorch.training.task import Task

CHECKPOINT = "checkpoint.safetensors"
PLACEMENT = ("accelerator", "devices", "num_nodes", "strategy")


def fit(
    task: Task,
    training: Sequence[Cached],
    validation: Sequence[Cached],
    config: TrainConfig,
    folder: Path,
    callbacks: Sequence[Callback],
    resumes: bool,
) -> Trainer:
    """Fit a task that has begun, perhaps from the folder's checkpoint, and leave it calibrated."""
    checkpoint, first_epoch = folder / CHECKPOINT, 0
    if resumes:
        first_epoch = SafeCheckpointIO().load_checkpoint(checkpoint)["epoch"] + 1
    validates = bool(validation) and is_overridden("validation_step", task)
    batches = Batches(
        task.examples(training, True),
        task.examples(validation, False) if validates else None,
        task.settings.batch_size,
        config.seed if task.shuffled else None,
        first_epoch,
        config.workers,
    )
    with _quiet():
        trainer = build_trainer(task, config, folder, validates, callbacks)
        with _true_exit_status(trainer):
            trainer.fit(task, datamodule=batches, ckpt_path=checkpoint if resumes else None)
    if trainer.is_global_zero:
        with torch.no_grad():
            task.cpu().float().eval().calibrate(training, validation)
    return trainer


def on_every_process(config: TrainConfig, work: Callable[[torch.device], None]) -> None:
    """Call `work` in each process of the config's trainer, with its device. They start if need be."""
    placed = {key: value for key, value in config.trainer.items() if key in PLACEMENT}
    options: dict[str, Any] = {"accelerator": resolve_device().type, "devices": 1}
    options |= _instantiated(placed)
    with _quiet():
        trainer = Trainer(**options, barebones=True, inference_mode=False)
        if trainer.world_size == 1:
            work(trainer.strategy.root_device)
            return
        with _true_exit_status(trainer):
            trainer.test(_OneStep(work), [0], verbose=False)


class _OneStep(LightningModule):
    def __init__(self, work: Callable[[torch.device], None]) -> None:
        super().__init__()
        self.work = work

    def test_step(self, batch: Any) -> None:
        self.work(self.trainer.strategy.root_device)


class SameData(Callback):
    """Processes that disagree on the recordings would draw other folds, and train on held-out people."""

    def __init__(self, digest: str) -> None:
        self.digest = digest

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        strategy = trainer.strategy
        if not strategy.reduce_boolean_decision(strategy.broadcast(self.digest) == self.digest):
            raise InputError(
                "the processes found different recordings. Give all machines the same manifest and "
                "cache, run `ppgtorch prepare` once, and train again."
            )


def check_trainer(task: Task, config: TrainConfig, validates: bool) -> None:
    """Refuse trainer options that Lightning would refuse, now rather than after the preparation."""
    with _quiet():
        trainer = build_trainer(task, config, Path(config.output), validates)
    for callback in trainer.early_stopping_callbacks:
        if not isinstance(callback, EarlyStopping):
            continue
        if callback.monitor.startswith("held_out"):
            raise InputError(
                f"early stopping on {callback.monitor} would tune the model on the people who score "
                f"it. Add validation:, and watch {callback.monitor.replace('held_out', 'val')}."
            )
        if "val" in callback.monitor and not validates:
            raise InputError(
                f"early stopping watches {callback.monitor}, and nobody is set aside to give it. "
                "Add validation: with a share, people or sources."
            )


def build_trainer(
    task: Task,
    config: TrainConfig,
    folder: Path,
    validates: bool,
    callbacks: Sequence[Callback] = (),
) -> Trainer:
    options = {
        "accelerator": resolve_device().type,
        "devices": 1,
        "default_root_dir": folder,
        "enable_model_summary": False,
        "enable_progress_bar": sys.stdout.isatty(),
        "num_sanity_val_steps": 0,
        **task.trainer_defaults(),
        **_instantiated(config.trainer),
        "use_distributed_sampler": False,
    }
    if options.get("logger") in (None, True):
        options["logger"] = CSVLogger(folder, name="logs")
    if config.tensorboard:
        require("tensorboard", "tensorboard", "tensorboard: true")
        board = TensorBoardLogger(
            Path(config.output, TENSORBOARD), folder.name, "", default_hp_metric=False
        )
        own = options["logger"] or []
        options["logger"] = [*(own if isinstance(own, list) else [own]), board]
    if not validates:
        options["limit_val_batches"] = 0
    for key in ("callbacks", "plugins"):
        given = options.get(key) or []
        options[key] = list(given) if isinstance(given, list) else [given]
    options["callbacks"] += callbacks
    options["plugins"].append(SafeCheckpointIO())
    if options.get("enable_checkpointing") is not False:
        options["callbacks"].append(Resumable(folder / CHECKPOINT, config.checkpoint_s))
    try:
        return Trainer(**options)
    except (MisconfigurationException, ValueError, TypeError, ImportError) as error:
        raise InputError(f"trainer: {_line(error)}") from error


def _instantiated(given: Mapping[str, Any]) -> dict[str, Any]:
    """Trainer options as LightningCLI reads them, with each `class_path` made into an object."""
    if not given:
        return {}
    parser = _parser()
    known = list(parser.get_defaults().trainer.keys())
    if unknowns := [key for key in given if key not in known]:
        raise unknown("trainer option", unknowns[0], known)
    try:
        built = parser.instantiate(parser.parse_object({"trainer": dict(given)})).trainer
    except (ArgumentError, MisconfigurationException, ValueError, ImportError) as error:
        raise InputError(f"trainer: {_line(error)}") from error
    return {key: built[key] for key in given}


@cache
def _parser() -> ArgumentParser:
    parser = ArgumentParser(exit_on_error=False)
    parser.add_class_arguments(Trainer, "trainer", instantiate=False, sub_configs=True)
    return parser


def _line(error: Exception) -> str:
    return " ".join(str(error).split())[:400]


@contextmanager
def _true_exit_status(trainer: Trainer) -> Iterator[None]:
    """Lightning exits with 0 after SIGTERM, as if all were done, and with 1 after Ctrl-C."""
    try:
        yield
    except (SystemExit, RuntimeError) as stop:
        if isinstance(stop, SystemExit) and isinstance(stop.__context__, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        # Slurm sends SIGTERM to the loader's workers too, and torch raises when one of them ends.
        if not trainer.received_sigterm:
            raise
    if trainer.received_sigterm:
        raise SystemExit(128 + signal.SIGTERM)


@contextmanager
def _quiet() -> Iterator[None]:
    """Hide Lightning's banners and tips, which every fold would repeat. Its real warnings stay."""
    loggers = [logging.getLogger(f"lightning.{part}") for part in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        for advice in (
            "does not have many workers",
            "smaller than the logging interval",
            "LeafSpec",
            "to accumulate the metric across devices",
            "Experiment logs directory",
            "but have no logger configured",
            "have no `validation_step`",
            "will run with no optimizer",
            "overridden `on_before_batch_transfer`",
        ):
            warnings.filterwarnings("ignore", f".*{advice}")
        try:
            for logger in loggers:
                logger.setLevel(logging.WARNING)
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
