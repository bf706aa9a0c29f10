"""Trains the tracker of whichever checkout is on the path, two steps for each line that it reads.

It answers with the CPU seconds of the whole steps, of making their batches, and of augmenting them.
"""

import json
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback

from ppgtorch.cli import main
from ppgtorch.training.tasks import tracker


class Turns(Callback):
    def __init__(self) -> None:
        self.began = self.ended = self.batch_s = self.augment_s = 0.0

    def on_train_start(self, *_: Any) -> None:
        # The first release augments as it makes a batch.
        if augment := getattr(tracker, "augment", None):

            def timed(*arguments: Any) -> Any:
                began = time.process_time()
                examples = augment(*arguments)
                self.augment_s += time.process_time() - began
                return examples

            tracker.augment = timed  # type: ignore[assignment]
        self._wait()

    def on_train_batch_start(self, *_: Any) -> None:
        self.batch_s += time.process_time() - self.ended

    def on_train_batch_end(self, trainer: Any, *_: Any) -> None:
        self.ended = time.process_time()
        # Steps are causal and offline in turn.
        if trainer.global_step % 2 == 0:
            print(json.dumps([self.ended - self.began, self.batch_s, self.augment_s]), flush=True)
            self._wait()

    def _wait(self) -> None:
        if not sys.stdin.readline():
            raise SystemExit
        self.began = self.ended = time.process_time()
        self.batch_s = self.augment_s = 0.0


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        source = {"recordings": 8, "duration_s": 200, "channels": 3, "motion": ["none", "running"]}
        trainer = {"callbacks": [{"class_path": "__main__.Turns"}], "accelerator": "cpu"}
        config = {"task": "tracker", "output": folder, "data": [{"simulate": source}]}
        (path := Path(folder, "config.yaml")).write_text(json.dumps(config | {"trainer": trainer}))
        sys.argv = ["ppgtorch", "train", "--config", str(path)]
        main()
