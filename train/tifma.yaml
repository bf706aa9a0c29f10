# TifMA's shipped SVM, and its cross-validation over people. `task=hjorth` and so on, with their
# own output and save_as, give the baselines.
version: 1
task: tifma
output: runs/tifma
cache: runs/cache
save_as: ppgtorch/weights/tifma.safetensors
folds: 6
data:
  - {dataset: ../shared/data/artifacts_troika, weight: 8}
  - {dataset: ../shared/data/finger_rest, weight: 1}
  - {weight: 1, simulate: {recordings: 80, seed: 4000, duration_s: 100, channels: 1, motion: bursts}}
test:
  - {name: simulated bursts, simulate: {recordings: 30, seed: 9000, duration_s: 300, channels: 1, motion: bursts}}
