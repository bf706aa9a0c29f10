"""Exercise identification: a Bayes classifier on the accelerometer's singular values."""

from torch import Tensor, nn

from ppgtorch.methods.motion import RANK
from ppgtorch.nn.bayes import BayesClassifier
from ppgtorch.nn.storage import Model


def exercise_features(singular_values: Tensor) -> Tensor:
    """The spectrum at unit length, so that intensity drops out, on a log scale: (..., RANK)."""
    scaled = singular_values / singular_values[..., :1].clamp_min(1e-30)
    return (scaled * (scaled.square().sum(-1, keepdim=True) + 1e-12).rsqrt() + 0.01).log()


class ExerciseClassifier(nn.Module):
    """Singular values (..., RANK) in, log posteriors of the model's `classes` out."""

    def __init__(self, model: Model) -> None:
        super().__init__()
        self.classes = tuple(model.settings["classes"])
        self.bayes = BayesClassifier(RANK, len(self.classes), **model.settings["bayes"])
        model.load_into(self.bayes)

    def forward(self, singular_values: Tensor) -> Tensor:
        return self.bayes(exercise_features(singular_values))
