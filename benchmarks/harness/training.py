"""A training task that is ready for its steps, without a Trainer."""

from typing import Any

from ppgtorch.data.preparation import chunks_of
from ppgtorch.settings import Config
from ppgtorch.training.config import read_train_config
from ppgtorch.training.run import Run
from ppgtorch.training.task import Examples


def task_and_examples(config: Config) -> tuple[Any, Examples]:
    """The config's task with new weights, and its training examples, which read the config's cache."""
    run = Run(read_train_config(config), trains=False)
    task, chunks = run.new_task(), chunks_of(run.prepare().entries.values())
    task.begin(chunks, None)
    return task, task.examples(chunks, True)
