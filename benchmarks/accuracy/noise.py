"""The noise sweep of IMAR's paper on a real clean stretch, and a case in which the values change.

python -m benchmarks.accuracy.noise ../shared/data/oximetry/sit_stand.csv
"""

import sys

from ppgtorch import read
from ppgtorch.evaluation.noise import clean_stretch, noise_table, sweep

if __name__ == "__main__":
    print(noise_table(sweep(clean_stretch(read(sys.argv[1])))))
