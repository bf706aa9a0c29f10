"""Training the kurtosis and entropy baseline."""

from ppgtorch.methods.baselines.detectors import KurtosisEntropy
from ppgtorch.training.detection import DetectorTask


class KurtosisEntropyTask(DetectorTask):
    kind = "kurtosis"
    detector = KurtosisEntropy
