"""Training the Hjorth baseline."""

from ppgtorch.methods.baselines.detectors import Hjorth
from ppgtorch.training.detection import DetectorTask


class HjorthTask(DetectorTask):
    kind = "hjorth"
    detector = Hjorth
