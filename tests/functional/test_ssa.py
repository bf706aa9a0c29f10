from types import SimpleNamespace

import numpy as np
import pytest
import torch
from torch.torch_version import TorchVersion

from ppgtorch import InputError, simulate
from ppgtorch.functional import _routes, diagonal_average, hankel, hankel_svd, mssa, ssa
from ppgtorch.functional.eigen import jacobi, leading_eigenpairs
from ppgtorch.functional.ssa import purify
from ppgtorch.functional.subspaces import joint_hankel_svd
from tests.accelerator import accelerator
from tests.contracts import DEVICES, check_kernel, needs_cuda


@pytest.fixture(scope="module")
def windows():
    ppg = torch.from_numpy(simulate(24, 125, channels=2).recording.ppg).unflatten(1, (3, 1000))
    return ((ppg - ppg.mean()) / ppg.std()).transpose(0, 1).float()


def by_numpy(signals, lags, rank):
    """MSSA by a full SVD and an explicit mean of each anti-diagonal."""
    stacked = np.concatenate([np.lib.stride_tricks.sliding_window_view(x, lags).T for x in signals])
    u, s, vt = np.linalg.svd(stacked, full_matrices=False)
    terms = (s[k] * np.outer(u[:, k], vt[k]).reshape(len(signals), lags, -1) for k in range(rank))
    offsets = range(1 - lags, stacked.shape[1])
    return np.stack(
        [[[m[::-1].diagonal(d).mean() for d in offsets] for m in term] for term in terms], 1
    )


def test_averaging_undoes_embedding(windows):
    torch.testing.assert_close(diagonal_average(hankel(windows, 300)), windows)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("lags", [40, 400, 700])
def test_components_match_numpy(windows, lags, exact):
    expected = by_numpy(windows[0, :1].double().numpy(), lags, 6)[0]
    np.testing.assert_allclose(ssa(windows[0, 0], lags, 6, exact=exact), expected, atol=5e-3)


def test_mssa_matches_numpy(windows):
    expected = by_numpy(windows[0].double().numpy(), 200, 6)
    np.testing.assert_allclose(mssa(windows[0], 200, 6), expected, atol=5e-3)


def test_all_components_sum_to_the_signal(windows):
    signal = windows[0, 0, :120].double()
    torch.testing.assert_close(ssa(signal, 50, 50, exact=True).sum(0), signal)


def test_values_of_real_windows_are_within_1e_4(shared):
    from ppgtorch import read

    ppg = read(next(shared.rglob("DATA_01_TYPE01.mat"))).ppg[0, :30000]
    real = torch.from_numpy(ppg).reshape(30, 1000)
    exact = torch.linalg.svdvals(hankel(real, 400))[:, :20]
    assert ((hankel_svd(real.float(), 400, 20)[1] - exact).abs() / exact[:, :1]).max() < 1e-4


def test_the_exact_path_has_the_right_gradient():
    signal = torch.randn(14, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    assert torch.autograd.gradcheck(lambda x: ssa(x, 5, 3), signal.requires_grad_())
    assert torch.autograd.gradgradcheck(lambda x: ssa(x, 5, 3), signal)


STEPS = torch.arange(1000.0)
FIVE_TONES = (STEPS * torch.arange(1, 6)[:, None] * torch.pi / 8).sin().sum(0)


@pytest.mark.parametrize("signal", [0 * STEPS, 1 + 0 * STEPS, STEPS.sin(), FIVE_TONES])
def test_low_rank_input_does_not_break_lanczos(signal):
    torch.testing.assert_close(ssa(signal).sum(0), signal, atol=2e-3, rtol=0)


def test_a_nan_stays_in_its_own_item(windows):
    corrupted = windows[:, 0].clone()
    corrupted[0, 5] = torch.nan
    assert ssa(corrupted).isfinite().flatten(1).all(1).tolist() == [False, True, True]


@pytest.mark.parametrize("size", [7, 40])
def test_jacobi_matches_lapack(size):
    matrix = torch.randn(3, size, size, generator=torch.Generator().manual_seed(0))
    matrix = matrix @ matrix.mT / size
    torch.testing.assert_close(
        jacobi(matrix)[1].sort().values, torch.linalg.eigvalsh(matrix), atol=1e-4, rtol=0
    )


@pytest.mark.parametrize(("size", "rank"), [(2, 2), (7, 7), (40, 14)])
def test_a_large_batch_has_the_eigenpairs_that_lapack_finds(size, rank, monkeypatch):
    matrix = torch.randn(3, 500, size, size, generator=torch.Generator().manual_seed(0))
    matrix = matrix @ matrix.mT / size
    values, vectors = (part.flip(-1)[..., :rank] for part in torch.linalg.eigh(matrix.double()))
    monkeypatch.delattr(_routes, "eigh")
    found_vectors, found_values = leading_eigenpairs(matrix, rank)
    np.testing.assert_allclose(found_values, values, rtol=2e-5, atol=2e-6)
    np.testing.assert_allclose((found_vectors * vectors.mT).sum(-1).abs(), 1, atol=1e-4)


@pytest.mark.parametrize(("lags", "band_passed"), [(40, True), (100, False)])
def test_a_large_batch_copes_with_equal_and_vanishing_values(lags, band_passed):
    step = torch.arange(2 * lags + 19.0)
    tone, overtone = (torch.sin(2 * torch.pi * step / period) for period in (10, 5))
    signals = [0 * step, 1 + 0 * step, step, 1.0 * (step == 0), tone, tone + overtone]
    batch = torch.stack(signals).repeat(20, 1)
    left, values = joint_hankel_svd(batch[:, None], lags, 14, band_passed=band_passed)
    exact = torch.linalg.svdvals(hankel(batch.double(), lags))[:, :14]
    assert ((values - exact).abs() <= 1e-3 * exact[:, :1]).all()
    torch.testing.assert_close(left @ left.mT, torch.eye(14).expand(120, -1, -1), atol=1e-3, rtol=0)
    matrix = hankel(batch / batch.amax(-1, keepdim=True).clamp_min(1), lags)
    torch.testing.assert_close(left.mT @ left @ matrix, matrix, atol=1e-3, rtol=0)


def test_a_level_does_not_swamp_the_pulse_in_a_large_batch(windows):
    raw = 1000 + windows[:, 0]
    exact = torch.linalg.svdvals(hankel(raw.double(), 400))[:, :6]
    np.testing.assert_allclose(hankel_svd(raw.repeat(40, 1), 400, 6)[1][:3], exact, rtol=1e-3)


@pytest.mark.parametrize("lags", [40, 400])
def test_a_level_does_not_swamp_the_pulse_on_a_device_without_float64(windows, lags):
    raw = 1000 + windows[:, 0]
    with accelerator() as device:
        values = hankel_svd(raw.to(device), lags, 6)[1].cpu()
    exact = torch.linalg.svdvals(hankel(raw.double(), lags))[:, :6]
    np.testing.assert_allclose(values, exact, rtol=1e-3)


@pytest.mark.parametrize(
    ("version", "size", "batched"),
    [("2.9.1", 32, True), ("2.11.0", 40, False), ("2.12.0", 40, True)],
)
def test_cuda_uses_eigh_where_torch_batches_it(monkeypatch, version, size, batched):
    monkeypatch.setattr(torch, "__version__", TorchVersion(f"{version}+cu128"))
    on_cuda = SimpleNamespace(is_cpu=False, is_cuda=True)
    assert _routes.has_batched_eigh(on_cuda, size) == batched


@needs_cuda
@pytest.mark.parametrize(("count", "size"), [(1, 46), (64, 24), (64, 46), (30_000, 24)])
def test_each_solver_on_cuda_gives_eigenpairs(count, size):
    rows = torch.randn(count, size, 2 * size, generator=torch.Generator().manual_seed(0))
    matrix = rows @ rows.mT / size
    vectors, values = (part.cpu() for part in leading_eigenpairs(matrix.cuda(), 4))
    exact = torch.linalg.eigvalsh(matrix.double()).flip(-1)[:, :4]
    np.testing.assert_allclose(values, exact, rtol=1e-4)
    np.testing.assert_allclose(vectors @ matrix, values[..., None] * vectors, atol=5e-3)


def test_eigh_in_several_batches_equals_one_call(monkeypatch):
    matrix = torch.randn(2, 5, 4, 4, generator=torch.Generator().manual_seed(0))
    monkeypatch.setattr(_routes, "_CUSOLVER_BATCH", 3)
    with accelerator() as device:
        parts = tuple(part.cpu() for part in _routes.eigh(matrix.to(device)))
    torch.testing.assert_close(parts, tuple(torch.linalg.eigh(matrix)))


def test_purify_takes_noise_off_a_sinusoid():
    tone = torch.sin(0.7 * torch.arange(100))
    noise = 0.3 * torch.randn(100, generator=torch.Generator().manual_seed(0))
    assert (purify(tone + noise, 25, 3) - tone).std() < 0.6 * noise.std()


@pytest.mark.parametrize("device", DEVICES)
def test_device_rules(windows, device):
    check_kernel(lambda x: ssa(x, 400, 4).sum(-2), windows[:, 0], device=device, atol=5e-3)
    check_kernel(lambda x: mssa(x, 400, 4).sum(-2), windows, device=device, atol=5e-3)
    check_kernel(lambda x: diagonal_average(hankel(x, 9)), windows, device=device)


@pytest.mark.parametrize(
    ("lags", "rank", "word"), [(0, 1, "lags"), (2000, 1, "lags"), (10, 11, "rank")]
)
def test_impossible_sizes_are_refused(windows, lags, rank, word):
    with pytest.raises(InputError, match=word):
        ssa(windows, lags, rank)
