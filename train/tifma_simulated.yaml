# As tifma.yaml, from the simulator alone, and so bound by no data set's terms.
version: 1
task: tifma
output: runs/tifma-simulated
cache: runs/cache
settings: {features: {feature_set: extended}}
data:
  - {weight: 1, simulate: {recordings: 80, seed: 4000, duration_s: 100, channels: 1, motion: bursts}}
test:
  - {name: simulated bursts, simulate: {recordings: 30, seed: 9000, duration_s: 300, channels: 1, motion: bursts}}
