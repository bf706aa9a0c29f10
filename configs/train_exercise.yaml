# An exercise classifier for the activities in your own cohort, leaving one person out at a time.
version: 1
task: exercise
output: runs/exercise
folds: person
settings: {intensity: true}  # Remove this if your accelerometer leaves gravity out
data:
  - manifest: cohort/manifest.yaml
