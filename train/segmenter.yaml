# The shipped segmenter, and its cross-validation over people. The first two sets have marks by
# people. The labels of the others are derived from their reference beats.
version: 1
task: segmenter
output: runs/segmenter
cache: runs/cache
save_as: ppgtorch/weights/segmenter.safetensors
terms: research
folds: 4
settings:
  miss_cost: 2.3
data:
  - {dataset: ../shared/data/artifacts_troika, weight: 5}
  - {dataset: ../shared/data/finger_rest, weight: 0.5}
  - {dataset: ../shared/data/e4_fatigue, weight: 2.5}
  - {dataset: ../shared/data/dwl, weight: 2}
  - {dataset: ../shared/data/watch_daily, weight: 1}
  - {dataset: ../shared/data/mimic_af, weight: 1}
  - {dataset: ../shared/data/bidmc, weight: 0.5}
  - {dataset: ../shared/data/marsh, weight: 0.3}
  - {dataset: ../shared/data/phone_rest, weight: 0.2}
  - {weight: 2, simulate: {recordings: 200, seed: 4000, duration_s: 100, channels: 1, motion: bursts}}
  - {weight: 2, simulate: {recordings: 50, seed: 5000, duration_s: 100, channels: 1, motion: [none, walking, none, running, irregular]}}
  - {weight: 2, simulate: {recordings: 30, seed: 6000, duration_s: 100, channels: 1, motion: bursts, clipping: true}}
  - {weight: 2, simulate: {recordings: 30, seed: 7000, duration_s: 100, channels: 1, motion: bursts, rhythm: af}}
  - {weight: 2, simulate: {recordings: 30, seed: 7500, duration_s: 100, channels: 1, motion: [none, rapid-shaking, none, random-shaking], hr_bpm: [100, 200]}}
trainer:
  max_epochs: 60
  precision: bf16-mixed
