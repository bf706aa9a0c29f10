#!/usr/bin/env bash
# Both stages of the tracker in four folds of people, with a third of the first stage's epochs.
set -euo pipefail

ppgtorch train --config train/tracker.yaml folds=4 final=false output=runs/tracker-folds \
    trainer.max_epochs=20
for fold in 0 1 2 3; do
    ppgtorch train --config train/tracker_doubt.yaml folds=4 "only_folds=[$fold]" final=false \
        "start=runs/tracker-folds/fold-$fold/model.safetensors" "output=runs/tracker-doubt-folds/$fold"
done
