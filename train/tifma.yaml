# TifMA's shipped SVM, and its cross-validation over people. Run `python -m train.finger_motion` first.
# train/README.md says how the same recipe gives the baselines.
version: 1
task: tifma
output: runs/tifma
cache: runs/cache
save_as: ppgtorch/weights/tifma.safetensors
terms: research
folds: 2
monitored_minutes: 0
settings: {corrupt_s: 0.5, features: {feature_set: extended}}
data:
  # Clean stretches with bursts of real motion. Each study is also listed as it was recorded.
  - {dataset: runs/finger_motion/finger_rest, study: finger_rest, name: finger_rest moved}
  - {dataset: runs/finger_motion/bidmc, study: bidmc, name: bidmc moved}
  - {dataset: runs/finger_motion/marsh, study: marsh, name: marsh moved}
  - {dataset: runs/finger_motion/mimic_af, study: mimic_af, name: mimic_af moved}
  - {dataset: ../shared/data/finger_rest, study: finger_rest, weight: 0.1}
  - {dataset: ../shared/data/bidmc, study: bidmc, weight: 0.1}
  - {dataset: ../shared/data/marsh, study: marsh, weight: 0.05}
  - {dataset: ../shared/data/mimic_af, study: mimic_af, weight: 0.05}
  # The wrists that the motion was taken from.
  - {dataset: ../shared/data/e4_fatigue, weight: 0.1, holdout: false}
  - {dataset: ../shared/data/watch_daily, weight: 0.1, holdout: false}
  - {dataset: ../shared/data/artifacts_troika, weight: 12}
  - {weight: 0.7, simulate: {recordings: 60, seed: 4000, duration_s: 100, channels: 1, motion: bursts}}
  # Without rhythmic motion, a steady swing passes for a wrist's round pulse.
  - {weight: 2, simulate: {recordings: 40, seed: 5000, duration_s: 100, channels: 1, motion: [none, walking, running, rapid-shaking]}}
