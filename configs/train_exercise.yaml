# An exercise classifier for the activities in your own cohort, leaving one person out at a time.
version: 1
task: exercise
output: runs/exercise
folds: person
data:
  - manifest: cohort/manifest.yaml
