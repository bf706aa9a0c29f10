"""A training run: check everything, cache the recordings, then fit and score each split."""

import os
import pkgutil
import sys
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd
import torch

import ppgtorch
from ppgtorch.data.cache import Cached
from ppgtorch.errors import InputError, unknown
from ppgtorch.nn.storage import Model, load_model, shipped_model
from ppgtorch.settings import Config, override
from ppgtorch.training import tasks
from ppgtorch.training.config import TrainConfig, config_name, read_train_config
from ppgtorch.training.fitting import CHECKPOINT, check_trainer, fit
from ppgtorch.training.folder import SCORES, SUMMARY, RunFolder
from ppgtorch.training.scoring import score_members, summarize
from ppgtorch.training.sources import Member, cache_members, check_members, digest, list_members
from ppgtorch.training.splits import FINAL, Split, people, plan_splits
from ppgtorch.training.task import Task

# A run may go on with other values of these: they decide where it runs and what it shows.
_INCIDENTAL = ("accelerator", "devices", "num_nodes", "strategy", "logger", "profiler")
_INCIDENTAL_PREFIXES = ("enable_", "log_", "default_root")


@dataclass(frozen=True)
class Trained:
    """The final model's file, if one was asked for, and the scores a recording and a source."""

    model: Path | None
    scores: pd.DataFrame
    summary: pd.DataFrame


def train(config: Config, changes: Sequence[str] = (), restart: bool = False) -> Trained | None:
    """Do what is left of a config's run. Under DDP, only the first process gets the outcome."""
    read = read_train_config(config, changes)
    try:
        run = Run(read)
    except InputError as error:
        raise InputError(f"{config_name(config)}: {error}") from error
    try:
        run.prepare(restart)
        return run.finish()
    except OSError as error:
        if error.filename is None:
            raise
        raise InputError(
            f"{error.filename}: {error.strerror}. Check output:, cache: and save_as:."
        ) from error


def task_class(kind: str) -> type[Task]:
    kinds = [module.name for module in pkgutil.iter_modules(tasks.__path__)]
    if kind not in kinds:
        raise unknown("task", kind, kinds)
    members = vars(import_module(f"{tasks.__name__}.{kind}")).values()
    found = (m for m in members if isinstance(m, type) and issubclass(m, Task))
    return next(task for task in found if getattr(task, "kind", None) == kind)


class Run:
    """Building one makes every check that needs no recording to be prepared."""

    def __init__(self, config: TrainConfig) -> None:
        self.config, self.folder = config, RunFolder(config.output)
        self.task_class = task_class(config.task)
        self.settings = override(self.task_class.Settings(), config.settings)
        if self.settings.batch_size < 1:
            raise InputError("setting batch_size must be 1 or more.")
        self.start = _starting_model(config)
        check_trainer(self.new_task(), config, bool(config.validation))
        sources = (config.data, config.validation_sources, config.test)
        labels = (self.task_class.label, *self.task_class.other_labels)
        data, validation, test = (list_members(s, labels) for s in sources)
        self.seen_before = self.start.about.get("people", []) if self.start else []
        self.splits = plan_splits(config, data, validation, test, self.seen_before)
        self.members, self.test = data + validation, test
        self.cached: dict[Member, Cached] = {}
        # Lightning's own launcher, torchrun and SLURM each tell a process its rank.
        ranks = ("RANK", "LOCAL_RANK", "NODE_RANK", "SLURM_PROCID")
        self.leads = all(os.environ.get(name, "0") == "0" for name in ranks)

    def new_task(self) -> Task:
        torch.manual_seed(self.config.seed)
        return self.task_class(self.settings, self.config.seed)

    def prepare(self, restart: bool) -> None:
        # A run keeps the defaults that it began with, should a later release have others.
        if not restart and (began := self.folder.settings(self.config.task, self.config.settings)):
            self.settings = override(self.task_class.Settings(), began)
        config, task, identity = self.config, self.new_task(), self._identity()
        cache = Path(config.cache or self.folder.path / "cache")
        if not restart and self.leads:
            self.folder.check(identity)
        if config.save_as and not Path(config.save_as).parent.is_dir():
            raise InputError(f"save_as: no folder {Path(config.save_as).parent}. Create it first.")
        check_members(self.members + self.test, task, cache)
        cache.mkdir(parents=True, exist_ok=True)
        self.cached = cache_members(self.members, task, cache)
        for split in reversed(self.splits):
            try:
                task.check(self._cached(split.training))
            except InputError as error:
                where = "the training data" if split.name == FINAL else f"training of {split.name}"
                raise InputError(f"{where}: {error}") from error
        if self.leads:
            if restart:
                self.folder.clear()
                self.folder.check(identity)
            self.folder.claim(identity)

    def finish(self) -> Trained | None:
        device = torch.device("cpu")
        for split in self.splits:
            if not self.folder.model(split.name).exists():
                device, alone = self._fit(split)
                # Under DDP the other processes would wait for the scores, and might time out.
                if alone:
                    self._scores(split, device)
        if not self.leads:
            return None
        tables = [table for split in self.splits if len(table := self._scores(split, device))]
        scores = summary = pd.DataFrame()
        if tables:
            scores = pd.concat(tables, ignore_index=True)
            summary = summarize(scores)
            self.folder.write_table(SCORES, scores)
            self.folder.write_table(SUMMARY, summary)
        if not self.config.final:
            return Trained(None, scores, summary)
        path = self.folder.model(FINAL)
        model = load_model(path)
        rows = [row.dropna().to_dict() for _, row in summary.round(4).iterrows()]
        model = replace(model, about={**model.about, "scores": rows})
        for target in {str(path), self.config.save_as or str(path)}:
            model.save(target)
        return Trained(path, scores, summary)

    def _fit(self, split: Split) -> tuple[torch.device, bool]:
        """Train a split's model and save it. Returns the device, and whether one process did it."""
        task, folder, began = self.new_task(), self.folder.of(split.name), time.monotonic()
        folder.mkdir(parents=True, exist_ok=True)
        doing = "resuming" if (folder / CHECKPOINT).exists() else "training"
        self._say(f"{split.name}: {doing} on {len(people(split.training))} people")
        training, validation = self._cached(split.training), self._cached(split.validation)
        trainer = fit(task, training, validation, self.start, self.config, folder)
        if trainer.is_global_zero:
            model = task.model()
            if not all(t.isfinite().all() for t in model.tensors.values()):
                (folder / CHECKPOINT).unlink(missing_ok=True)
                raise InputError(
                    f"{split.name}: training diverged. Lower the learning rate, or use precision: 32."
                )
            about = {**model.about, **self._provenance(split)}
            replace(model, about=about).save(self.folder.model(split.name))
            (folder / CHECKPOINT).unlink(missing_ok=True)
        self._say(f"{split.name}: done in {time.monotonic() - began:.0f} s")
        return trainer.strategy.root_device, trainer.world_size == 1

    def _scores(self, split: Split, device: torch.device) -> pd.DataFrame:
        """A split's scores, from its folder if they are there."""
        final = split.name == FINAL
        groups = {"test" if final else "held out": split.scored}
        if final and not self.config.folds:
            groups["validation"] = split.validation
        if not any(groups.values()):
            return pd.DataFrame()
        name = Path(split.name, SCORES)
        if not (self.folder.path / name).exists():
            choices = self.new_task().choices(load_model(self.folder.model(split.name)))
            tables = [
                table
                for role, members in groups.items()
                for table in score_members(members, choices, role, device)
            ]
            self.folder.write_table(name, pd.concat(tables).assign(model=split.name))
        return pd.read_csv(self.folder.path / name, dtype={"person": str, "source": str})

    def _provenance(self, split: Split) -> dict[str, Any]:
        seen = split.training + split.validation
        real = people([member for member in seen if not member.simulated])
        return {
            "ppgtorch": ppgtorch.__version__,
            "people": sorted(real.union(self.seen_before)),
            "sources": list(dict.fromkeys(member.source_name for member in seen)),
            "training": asdict(self.settings),
            "seed": self.config.seed,
            "start": self.start and self.start.digest,
        }

    def _identity(self) -> dict[str, Any]:
        """All that decides the models and their scores."""
        config = self.config
        members = self.members + self.test
        data = [(m.fingerprint, m.source_name, m.source.weight, m.source.holdout) for m in members]
        return {
            "task": config.task,
            "given": config.settings,
            "settings": asdict(self.settings),
            "data": digest(data, len(self.test)),
            "validation": config.validation,
            "folds": config.folds,
            "start": self.start and self.start.digest,
            "seed": config.seed,
            "trainer": {
                key: value
                for key, value in config.trainer.items()
                if key not in _INCIDENTAL and not key.startswith(_INCIDENTAL_PREFIXES)
            },
        }

    def _cached(self, members: Sequence[Member]) -> list[Cached]:
        return [self.cached[member] for member in members]

    def _say(self, line: str) -> None:
        if self.leads:
            print(line, file=sys.stderr, flush=True)


def _starting_model(config: TrainConfig) -> Model | None:
    if config.start is None:
        return None
    model = shipped_model(config.task) if config.start == "shipped" else load_model(config.start)
    if (start := model.of_kind(config.task)) is None:
        raise InputError(
            f"start: {config.start} is a {model.kind} model, and the task is {config.task}. "
            "Start from a model of the same task."
        )
    return start
