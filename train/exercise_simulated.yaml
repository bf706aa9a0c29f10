# An exercise classifier from the simulator alone, and so bound by no data set's terms.
version: 1
task: exercise
output: runs/exercise-simulated
cache: runs/cache
settings: {intensity: true}
data:
  - simulate: {recordings: 60, seed: 1000, motion: [none, walking, running, irregular]}
test:
  - simulate: {recordings: 10, seed: 9000, motion: [none, walking, running, irregular]}
