"""Classifiers with scikit-learn's interface that compute in torch, on any device."""

from ppgtorch.errors import require

require("sklearn", "estimators", "ppgtorch.estimators")

from ppgtorch.estimators.gmm import GmmClassifier  # noqa: E402
from ppgtorch.estimators.svm import SvmClassifier  # noqa: E402

__all__ = ["GmmClassifier", "SvmClassifier"]
