# A tracker from the simulator alone, and so bound by no data set's terms. The other recipes
# start from it.
version: 1
task: tracker
output: runs/tracker-simulated
cache: runs/cache
settings:
  crop_s: 100
  batch_size: 10
  examples: 1000
data:
  - {weight: 1, simulate: {recordings: 100, seed: 1000, duration_s: 200, channels: 3, motion: [none, walking, running]}}
  - {weight: 1, simulate: {recordings: 90, seed: 2000, duration_s: 200, channels: 3, motion: [running, walking]}}
  - {weight: 1, simulate: {recordings: 80, seed: 3000, duration_s: 200, channels: 3, motion: [irregular, none]}}
  - {weight: 1, simulate: {recordings: 70, seed: 4000, duration_s: 200, channels: 3, motion: bursts}}
  - {weight: 1, simulate: {recordings: 30, seed: 5000, duration_s: 200, channels: 3, motion: [rapid-shaking, none, random-shaking]}}
  - {weight: 1, simulate: {recordings: 90, seed: 6000, duration_s: 200, channels: 3, motion: none}}
  - {weight: 1, simulate: {recordings: 30, seed: 6500, duration_s: 200, channels: 3, motion: [none, none, bursts], hr_bpm: [52, 38, 46]}}
  - {weight: 1, simulate: {recordings: 20, seed: 7000, duration_s: 200, channels: 3, motion: [bursts, walking], rhythm: af}}
  - {weight: 1, simulate: {recordings: 40, seed: 7500, duration_s: 200, channels: 3, motion: none, rhythm: af}}
trainer:
  max_epochs: 40
  precision: bf16-mixed
