import numpy as np
import pytest
import torch
from sklearn import datasets
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import StratifiedKFold
from sklearn.preprocessing import scale
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import check_estimator

from ppgtorch import InputError
from ppgtorch.estimators import GmmClassifier, SvmClassifier
from ppgtorch.nn import Svm

ESTIMATORS = [SvmClassifier, GmmClassifier]


class MixtureForEachClass:
    def fit(self, X, y):
        self.mixtures = [GaussianMixture(random_state=0).fit(X[y == c]) for c in np.unique(y)]
        self.log_prior = np.log(np.bincount(y))
        return self

    def predict(self, X):
        return (np.array([m.score_samples(X) for m in self.mixtures]).T + self.log_prior).argmax(1)


def accuracy(model, X, y):
    folds = StratifiedKFold(3, shuffle=True, random_state=0).split(X, y)
    return sum((model.fit(X[a], y[a]).predict(X[b]) == y[b]).sum() for a, b in folds) / len(y)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_scikit_learns_own_checks_pass(estimator):
    check_estimator(estimator())


@pytest.mark.parametrize("name", ["iris", "wine", "breast_cancer", "digits"])
@pytest.mark.parametrize(
    ("ours", "theirs"), [(SvmClassifier, SVC), (GmmClassifier, MixtureForEachClass)]
)
def test_it_is_within_a_point_of_scikit_learns(name, ours, theirs):
    X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    assert accuracy(ours(), scale(X), y) > accuracy(theirs(), scale(X), y) - 0.01


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_tensors_give_tensors_and_what_arrays_give(estimator):
    X, y = datasets.load_iris(return_X_y=True)
    features, labels = torch.tensor(X, requires_grad=True).float(), torch.tensor(10 * y - 3)
    model = estimator().fit(features, labels)
    expected = estimator().fit(X, np.array(["a", "b", "c"])[y]).predict_proba(X)
    np.testing.assert_allclose(model.predict_proba(features).numpy(), expected, atol=1e-3)
    assert model.predict(features).unique().tolist() == [-3, 7, 17]
    assert model.score(features, labels) > 0.95
    with pytest.raises(ValueError, match="features"):
        model.predict(features[:, :2])


def test_several_components_follow_classes_that_one_gaussian_cannot():
    X, y = datasets.make_moons(600, noise=0.1, random_state=0)
    assert accuracy(GmmClassifier(), X, y) < 0.9 < 0.98 < accuracy(GmmClassifier(6), X, y)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_fit_that_does_not_converge_says_so(estimator):
    with pytest.warns(ConvergenceWarning):
        estimator(max_iter=1).fit(*datasets.load_iris(return_X_y=True))


def test_the_module_takes_any_two_labels_and_float64_and_refuses_the_rest(monkeypatch):
    points = torch.randn(200, 2, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    right = points[:, 0] > 0
    with pytest.raises(InputError, match="not fitted"):
        Svm(2)(points)
    with pytest.raises(InputError, match="3 classes"):
        Svm(2).fit(points, torch.arange(200) % 3)
    for labels in (right, 2 * right - 1, right + 1.0):
        assert ((Svm(2).fit(points, labels)(points) > 0.5) == right).float().mean() > 0.95
    monkeypatch.setattr("ppgtorch.nn.svm._MAX_PASSES", 2)
    with pytest.warns(RuntimeWarning, match="did not converge"):
        Svm(2).fit(points, right)
