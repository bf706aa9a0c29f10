# A tracker that learns from bami1 and the simulator, scored on spc2015.
version: 1
task: tracker
output: runs/tracker-bami_to_spc
cache: runs/cache
data:
  - {dataset: ../shared/data/bami1, weight: 4}
  - {weight: 1.5, simulate: {recordings: 100, seed: 1000, duration_s: 200, channels: 3, motion: [none, walking, running]}}
  - {weight: 1.5, simulate: {recordings: 80, seed: 2000, duration_s: 200, channels: 3, motion: [running, walking]}}
  - {weight: 1.5, simulate: {recordings: 80, seed: 3000, duration_s: 200, channels: 3, motion: [irregular, none]}}
  - {weight: 1.5, simulate: {recordings: 80, seed: 4000, duration_s: 200, channels: 3, motion: bursts}}
  - {weight: 1.5, simulate: {recordings: 30, seed: 5000, duration_s: 200, channels: 3, motion: [rapid-shaking, none, random-shaking]}}
  - {weight: 1.5, simulate: {recordings: 40, seed: 6000, duration_s: 200, channels: 3, motion: none}}
  - {weight: 1.5, simulate: {recordings: 40, seed: 7000, duration_s: 200, channels: 3, motion: [bursts, walking], rhythm: af}}
test:
  - dataset: ../shared/data/spc2015
trainer:
  max_epochs: 15
