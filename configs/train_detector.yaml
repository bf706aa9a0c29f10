# An artifact detector for your own cohort, scored on people left out. For the learned segmenter,
# set task: segmenter.
version: 1
task: tifma
output: runs/detector
folds: 5
data:
  - manifest: cohort/manifest.yaml
