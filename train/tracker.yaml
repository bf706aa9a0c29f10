# The tracker's first stage. tracker_doubt.yaml is the second.
version: 1
task: tracker
output: runs/tracker
cache: runs/cache
data:
  - {dataset: ../shared/data/spc2015, weight: 3}
  - {dataset: ../shared/data/bami1, weight: 2.5}
  - {dataset: ../shared/data/wrist_exercise, weight: 1}
  - {dataset: ../shared/data/watch_daily, weight: 0.8}
  - {dataset: ../shared/data/finger_rest, weight: 0.7}
  - {weight: 1.5, simulate: {recordings: 100, seed: 1000, duration_s: 200, channels: 3, motion: [none, walking, running]}}
  - {weight: 1.5, simulate: {recordings: 80, seed: 2000, duration_s: 200, channels: 3, motion: [running, walking]}}
  - {weight: 1.5, simulate: {recordings: 80, seed: 3000, duration_s: 200, channels: 3, motion: [irregular, none]}}
  - {weight: 1.5, simulate: {recordings: 80, seed: 4000, duration_s: 200, channels: 3, motion: bursts}}
  - {weight: 1.5, simulate: {recordings: 30, seed: 5000, duration_s: 200, channels: 3, motion: [rapid-shaking, none, random-shaking]}}
  - {weight: 1.5, simulate: {recordings: 40, seed: 6000, duration_s: 200, channels: 3, motion: none}}
  - {weight: 1.5, simulate: {recordings: 40, seed: 7000, duration_s: 200, channels: 3, motion: [bursts, walking], rhythm: af}}
trainer:
  max_epochs: 60
