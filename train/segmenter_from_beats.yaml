# A detector that never saw a mark: its labels are derived from the beats of two sets.
version: 1
task: segmenter
output: runs/segmenter-from-beats
cache: runs/cache
data:
  - dataset: ../shared/data/dwl
  - dataset: ../shared/data/e4_fatigue
test:
  - dataset: ../shared/data/artifacts_troika
