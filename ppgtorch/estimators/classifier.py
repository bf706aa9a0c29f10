"""What the estimators share: checking input, encoding labels, and returning the input's array type."""

import warnings
from numbers import Real
from typing import Any

import numpy as np
import torch
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import accuracy_score
from sklearn.utils import check_consistent_length, column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_is_fitted, validate_data
from torch import Tensor

from ppgtorch.devices import resolve_device
from ppgtorch.errors import InputError
from ppgtorch.functional import _routes


class TorchClassifier(ClassifierMixin, BaseEstimator):
    """A subclass fits `modules_`, and gives `_log_probability`. Tensors never pass through numpy."""

    device: str | torch.device | None
    max_iter: int

    def predict_log_proba(self, X: Any) -> Any:
        """The logarithm of `predict_proba`."""
        return like(X, self._log_probability(self._features(X)))

    def predict_proba(self, X: Any) -> Any:
        """(examples, classes), in the order of `classes_`; a tensor if `X` is one."""
        return like(X, self._log_probability(self._features(X)).exp())

    def predict(self, X: Any) -> Any:
        """The likeliest class of each example; a tensor if `X` is one and the labels are numbers."""
        best = self._log_probability(self._features(X)).argmax(-1)
        if isinstance(X, Tensor) and self.classes_.dtype.kind in "biuf":
            return like(X, torch.tensor(self.classes_)[best.cpu()])
        return self.classes_[best.cpu().numpy()]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The fraction of the examples that `predict` gets right."""
        predicted = on_host(self.predict(X))
        return float(accuracy_score(on_host(y), predicted, sample_weight=on_host(sample_weight)))

    def _log_probability(self, features: Tensor) -> Tensor:
        raise NotImplementedError

    def _examples(self, X: Any, y: Any) -> tuple[Tensor, Tensor]:
        """The features and each example's class, counted from 0, on the device of the fit."""
        y = on_host(y)
        if isinstance(X, Tensor):
            validate_data(self, _checked(X), y, skip_check_array=True)
            y = column_or_1d(check_array(y, ensure_2d=False, dtype=None, input_name="y"), warn=True)
            check_consistent_length(X, y)
        else:
            X, y = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(y)
        self.classes_, labels = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise InputError("y has only one class. A classifier needs examples of two or more.")
        own = X.device if isinstance(X, Tensor) else torch.device("cpu")
        self.device_ = own if self.device is None else resolve_device(self.device)
        return self._moved(X), torch.from_numpy(labels).to(self.device_)

    def _features(self, X: Any) -> Tensor:
        check_is_fitted(self, "modules_")
        if isinstance(X, Tensor):
            validate_data(self, _checked(X), reset=False, skip_check_array=True)
        else:
            X = validate_data(self, X, reset=False, dtype=np.float64)
        return self._moved(X)

    def _moved(self, X: Any) -> Tensor:
        tensor = X.detach() if isinstance(X, Tensor) else torch.from_numpy(np.array(X, order="C"))
        dtype = torch.float64 if _routes.has_float64(self.device_) else torch.float32
        return tensor.to(self.device_, dtype)

    def _require_positive(self, *names: str) -> None:
        for name in names:
            if not (isinstance(value := getattr(self, name), Real) and float(value) > 0):
                raise InputError(f"{name} must be a number above 0, not {value!r}.")

    def _count_passes(self, passes: list[int]) -> None:
        """Record each solver's number of passes, and warn if any did not converge."""
        self.n_iter_ = np.array([count or self.max_iter for count in passes])
        if not all(passes):
            message = f"{type(self).__name__} did not converge in {self.max_iter} passes."
            warnings.warn(f"{message} Raise max_iter.", ConvergenceWarning, stacklevel=3)


def like(given: Any, values: Tensor) -> Any:
    """The values on the device of a given tensor, or else as numpy."""
    return values.to(given.device) if isinstance(given, Tensor) else values.cpu().numpy()


def on_host(values: Any) -> Any:
    return values.detach().cpu().numpy() if isinstance(values, Tensor) else values


def _checked(features: Tensor) -> Tensor:
    if features.ndim != 2 or not features.numel() or features.is_complex():
        raise InputError(
            f"X is {features.dtype} of shape {tuple(features.shape)}. Pass real numbers, as "
            "(examples, features)."
        )
    if not features.isfinite().all():
        raise InputError("X holds NaN or infinity. Fill or drop those examples.")
    return features
