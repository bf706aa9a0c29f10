version: 1
recordings:
  - {file: input.csv, person: a, artifact: marks.csv}
