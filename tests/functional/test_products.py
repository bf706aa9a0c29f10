from unittest.mock import patch

import pytest
import torch

from ppgtorch.functional import _routes
from ppgtorch.functional.products import apply_linear, project


@pytest.fixture(autouse=True, params=[False, True], ids=["amd", "intel"])
def is_intel(request, monkeypatch):
    monkeypatch.setattr(_routes, "_IS_INTEL", request.param)
    return request.param


@pytest.mark.parametrize("rows", [3, 2000])
@pytest.mark.parametrize("dense", [False, True])
def test_a_projection_is_the_product_for_few_rows_and_for_many(rows, dense, is_intel):
    generator = torch.Generator().manual_seed(0)
    values = torch.randn(2, rows, 100, generator=generator)
    matrix = torch.randn(100, 90, generator=generator)
    if not dense:
        values, matrix = values.transpose(0, 1), matrix[:, ::2]
    spy = patch.object(_routes, "product_by_onednn", wraps=_routes.product_by_onednn)
    with torch.inference_mode(), spy as by_onednn:
        product = project(values, matrix)
    assert by_onednn.called == (rows > 3 and _routes._HAS_ONEDNN and not is_intel)
    torch.testing.assert_close(
        product.double(), values.double() @ matrix.double(), atol=1e-4, rtol=0
    )


def test_a_linear_layer_gives_the_same_with_a_gradient_and_without():
    torch.manual_seed(0)
    layer, rows = torch.nn.Linear(32, 2), torch.randn(400, 48, 32)
    with torch.no_grad():
        fast = apply_linear(layer, rows)
    assert (plain := apply_linear(layer, rows)).requires_grad
    torch.testing.assert_close(fast, plain, atol=1e-5, rtol=0)
