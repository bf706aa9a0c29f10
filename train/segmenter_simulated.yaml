# As segmenter.yaml, from the simulator alone, and so bound by no data set's terms.
version: 1
task: segmenter
output: runs/segmenter-simulated
cache: runs/cache
data:
  - {weight: 2, simulate: {recordings: 200, seed: 4000, duration_s: 100, channels: 1, motion: bursts}}
  - {weight: 2, simulate: {recordings: 50, seed: 5000, duration_s: 100, channels: 1, motion: [none, walking, none, running, irregular]}}
  - {weight: 2, simulate: {recordings: 30, seed: 6000, duration_s: 100, channels: 1, motion: bursts, clipping: true}}
  - {weight: 2, simulate: {recordings: 30, seed: 7000, duration_s: 100, channels: 1, motion: bursts, rhythm: af}}
  - {weight: 2, simulate: {recordings: 30, seed: 7500, duration_s: 100, channels: 1, motion: [none, rapid-shaking, none, random-shaking], hr_bpm: [100, 200]}}
test:
  - {name: simulated bursts, simulate: {recordings: 30, seed: 9000, duration_s: 300, channels: 1, motion: bursts}}
trainer:
  max_epochs: 15
