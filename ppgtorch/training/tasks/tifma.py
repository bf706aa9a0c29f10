"""Training TifMA's SVM."""

from ppgtorch.methods.tifma import Tifma
from ppgtorch.training.detection import DetectorTask


class TifmaTask(DetectorTask):
    kind = "tifma"
    detector = Tifma
