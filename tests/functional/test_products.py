import pytest
import torch

from ppgtorch.functional.products import project
from tests.contracts import DEVICES


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("rows", [3, 2000])
@pytest.mark.parametrize("transposed", [False, True])
def test_a_projection_is_the_product_for_few_rows_and_for_many(rows, transposed, device):
    values = torch.randn(2, rows, 100, generator=torch.Generator().manual_seed(0)).to(device)
    matrix = values[1, :2].repeat(45, 1).cumsum(0).mT
    if transposed:
        values = values.transpose(0, 1)
    with torch.inference_mode():
        product = project(values, matrix)
    torch.testing.assert_close(
        product, (values.double() @ matrix.double()).float(), atol=0.01, rtol=0
    )
