import numpy as np
import pytest
import torch
from sklearn.datasets import make_moons
from sklearn.decomposition import PCA
from sklearn.mixture import GaussianMixture
from sklearn.svm import SVC

from ppgtorch import InputError
from ppgtorch.nn import BayesClassifier, Gmm, Klt, Svm
from ppgtorch.nn.gmm import EmSolver
from ppgtorch.nn.svm import NewtonSolver
from tests.accelerator import accelerator
from tests.guest import CALLER_STATES, check_guest


def mixture(components, seed, count=4000, size=4):
    rng = np.random.default_rng(seed)
    which = rng.integers(components, size=count)
    means, shapes = (
        rng.normal(0, 6, (components, size)),
        rng.normal(0, 0.6, (components, size, size)),
    )
    points = means[which] + np.einsum(
        "nij,nj->ni", shapes[which] + np.eye(size), rng.standard_normal((count, size))
    )
    return torch.tensor(points, dtype=torch.float32), torch.tensor(which)


@pytest.mark.parametrize(("kernel", "landmarks"), [("rbf", 128), ("linear", 0)])
def test_the_svm_is_within_a_point_of_scikit_learn_and_calibrated(kernel, landmarks):
    points, labels = make_moons(12000, noise=0.3, random_state=0)
    x, y = torch.tensor(points).float(), torch.tensor(labels).bool()
    chance = Svm(2, landmarks).fit(x[:4000], y[:4000])(x[4000:])
    theirs = (
        SVC(kernel=kernel).fit(points[:4000], labels[:4000]).score(points[4000:], labels[4000:])
    )
    assert ((chance > 0.5) == y[4000:]).float().mean() == pytest.approx(theirs, abs=0.01)
    for low in (0.1, 0.4, 0.7):
        alike = (chance > low) & (chance < low + 0.2)
        assert y[4000:][alike].float().mean() == pytest.approx(float(chance[alike].mean()), abs=0.1)


def test_the_svm_refuses_one_class():
    with pytest.raises(InputError, match="one class"):
        Svm(2).fit(torch.randn(10, 2), torch.ones(10, dtype=torch.bool))


def test_the_klt_matches_pca():
    points = mixture(3, 0)[0]
    ours = Klt(4, 2).fit(points.split(333))(points)
    np.testing.assert_allclose(ours.abs(), np.abs(PCA(2).fit_transform(points.double())), atol=1e-3)


@pytest.mark.parametrize("components", [1, 2, 3, 5, 7])
def test_the_gmm_finds_its_components_and_matches_scikit_learn(components):
    training, held_out = mixture(components, components)[0].split(2000)
    ours = Gmm(4).fit(training)
    theirs = GaussianMixture(components, n_init=5, random_state=0).fit(training.double())
    assert ours.components == components
    assert ours(held_out).mean() == pytest.approx(theirs.score(held_out.double()), abs=0.02)


def test_batches_give_the_mixture_that_one_does():
    points = mixture(3, 1, 250)[0]
    whole, batched = (Gmm(4).fit(given) for given in (points, points.split(100)))
    torch.testing.assert_close(whole(points), batched(points), atol=1e-3, rtol=0)


def test_bayes_tells_any_number_of_classes_apart():
    points, which = mixture(4, 2)
    classifier = BayesClassifier(4, 4, kept=3, components=3).fit(points[:2000], which[:2000])
    assert (classifier(points[2000:]).argmax(-1) == which[2000:]).float().mean() > 0.95


def test_a_pass_over_a_batch_never_leaves_the_device():
    points = torch.empty(10, 4, device="meta")
    svm = Svm(4).to("meta")
    NewtonSolver(svm).accumulate(points, points[:, 0] > 0, points[:, 0])
    assert svm(points).is_meta and BayesClassifier(4, 2).to("meta")(points).shape == (10, 2)


def test_a_mixture_refuses_batches_that_can_be_read_only_once():
    with pytest.raises(InputError, match="Pass a list"):
        Gmm(4).fit(iter(mixture(2, 0)[0].split(100)))


def fitted(name, points, which):
    module, labels = {
        "svm": (Svm(4, 16), [which > 0]),
        "linear svm": (Svm(4, 0), [which > 0]),
        "klt": (Klt(4, 2), []),
        "gmm": (Gmm(4, 3), []),
        "bayes": (BayesClassifier(4, 2, 3, 2), [which]),
    }[name]
    return module.to(points.device).fit(points, *labels)


every_module = pytest.mark.parametrize("name", ["svm", "linear svm", "klt", "gmm", "bayes"])


@every_module
@pytest.mark.parametrize("state", CALLER_STATES)
def test_fitting_and_applying_ignore_the_callers_state(name, state):
    points, which = mixture(2, 0, 300)
    check_guest(lambda: [fitted(name, points, which)(points)], state)


@every_module
def test_features_of_another_dtype_lose_no_precision(name):
    points, which = mixture(2, 0, 300)
    module, narrow = fitted(name, points, which), points.bfloat16()
    torch.testing.assert_close(module(narrow), module(narrow.float()), atol=0, rtol=0)
    torch.testing.assert_close(
        module(points.double()), module(points).double(), atol=1e-3, rtol=1e-4
    )


@every_module
def test_a_device_without_float64_fits_what_the_cpu_fits(name):
    points, which = mixture(2, 0, 300)
    with accelerator() as device:
        result = fitted(name, points.to(device), which.to(device))(points.to(device))
        assert result.device == device
        result = result.cpu()
    torch.testing.assert_close(result, fitted(name, points, which)(points))


def test_a_trainer_can_move_em_to_a_device_without_float64():
    points = mixture(2, 0, 300)[0]
    solver = EmSolver(Gmm(4, 3))
    solver.start(points)
    with accelerator() as device:
        torch.nn.ModuleList([solver]).to(device)
        solver.accumulate(points.to(device), torch.ones(300, device=device))
        solver.update()
        assert solver.best.means.device == device and solver.best.means.cpu().any()
