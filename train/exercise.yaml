# The shipped exercise classifier, and its folds. `python -m train.exercise_labels` writes the labels.
# The people on whom CARMA's paper tests are left out of every model.
version: 1
task: exercise
output: runs/exercise
cache: runs/cache
save_as: ppgtorch/weights/exercise.safetensors
terms: research
folds: 2
settings: {intensity: true, kept: 8, components: 5}
data:
  - manifest: runs/exercise-labels/spc2015/manifest.yaml
    name: spc2015
    include: &first_six ["*/DATA_0[1-6]_*", "*/DATA_S04_*", "*/TEST_S0[1-4]_*"]
  - {manifest: runs/exercise-labels/bami1/manifest.yaml, name: bami1}
  - {manifest: runs/exercise-labels/dwl/manifest.yaml, name: dwl}
  - {manifest: runs/exercise-labels/e4_fatigue/manifest.yaml, name: e4_fatigue}
  - {manifest: runs/exercise-labels/wrist_exercise/manifest.yaml, name: wrist_exercise}
test:
  - manifest: runs/exercise-labels/spc2015/manifest.yaml
    name: spc2015
    exclude: *first_six
