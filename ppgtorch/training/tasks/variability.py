"""Training the time-domain variability baseline."""

from ppgtorch.methods.baselines.detectors import Variability
from ppgtorch.training.detection import DetectorTask


class VariabilityTask(DetectorTask):
    kind = "variability"
    detector = Variability
