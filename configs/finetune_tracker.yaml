# The shipped tracker, adapted to your sensor from a few labelled people. The simulated source keeps
# it from forgetting what your recordings lack.
version: 1
task: tracker
start: shipped
output: runs/finetuned
folds: 3
settings:
  learning_rate: 0.003
data:
  - {manifest: cohort/manifest.yaml, weight: 3}
  - {weight: 1, simulate: {recordings: 40, seed: 1000, channels: 3, motion: [none, walking, running]}}
trainer:
  max_epochs: 3
