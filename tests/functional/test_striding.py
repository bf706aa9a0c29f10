import pytest
import torch

from ppgtorch.functional.striding import alternated, between, held


@pytest.mark.parametrize("count", [1, 6, 7])
def test_a_line_is_recovered_from_every_second_point_up_to_its_last(count):
    line = torch.arange(float(count))[None]
    even = line[:, ::2]
    recovered = alternated(even, between(even, torch.ones_like(even)), count)
    assert recovered.tolist() == line.clamp_max(even.max()).tolist()
    assert held(even, count).tolist() == (line // 2 * 2).tolist()


def test_an_empty_window_has_no_part_in_its_neighbours():
    values, valid = torch.tensor([[1.0, -1e4, 3.0, 5.0]]), torch.tensor([[1.0, 0.0, 1.0, 1.0]])
    assert between(values, valid).tolist() == [[1.0, 3.0, 4.0, 5.0]]
