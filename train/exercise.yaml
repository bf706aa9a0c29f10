# The shipped exercise classifier, on the split of CARMA's paper: the first six recordings of each
# class train it, and the other eleven, which are of other people, test it.
version: 1
task: exercise
output: runs/exercise
cache: runs/cache
save_as: ppgtorch/weights/exercise.safetensors
data:
  - dataset: ../shared/data/spc2015
    include: &first_six ["DATA_0[1-6]_*", "DATA_S04_*", "TEST_S0[1-4]_*"]
test:
  - dataset: ../shared/data/spc2015
    exclude: *first_six
