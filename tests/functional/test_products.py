from unittest.mock import patch

import pytest
import torch

from ppgtorch.functional.products import project


@pytest.mark.parametrize(("rows", "convolutions"), [(3, 0), (2000, 1)])
@pytest.mark.parametrize("transposed", [False, True])
def test_a_projection_is_the_product_for_few_rows_and_for_many(rows, convolutions, transposed):
    generator = torch.Generator().manual_seed(0)
    values = torch.randn(2, rows, 100, generator=generator)
    matrix = torch.randn(100, 90, generator=generator)
    if transposed:
        values = values.transpose(0, 1)
    with torch.inference_mode(), patch("torch.conv2d", wraps=torch.conv2d) as conv2d:
        product = project(values, matrix)
    assert conv2d.call_count == convolutions
    torch.testing.assert_close(
        product.double(), values.double() @ matrix.double(), atol=1e-4, rtol=0
    )
