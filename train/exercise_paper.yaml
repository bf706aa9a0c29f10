# The two classes of CARMA's paper, on its split: the first six recordings of each class train the
# classifier, and the other eleven, which are of other people, test it.
version: 1
task: exercise
output: runs/exercise-paper
cache: runs/cache
settings: {components: 6}  # The paper ended with 5 and 6
data:
  - dataset: ../shared/data/spc2015
    include: &first_six ["DATA_0[1-6]_*", "DATA_S04_*", "TEST_S0[1-4]_*"]
test:
  - dataset: ../shared/data/spc2015
    exclude: *first_six
