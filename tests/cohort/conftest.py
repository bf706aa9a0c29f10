import pytest

from tests.files import simulated_csv


@pytest.fixture
def inputs(tmp_path):
    """A folder of short recordings at two rates, two of which have one stem."""
    for seed, name in enumerate(["a", "b", "c", "deeper/a"]):
        simulated_csv(tmp_path / "in" / f"{name}.csv", 20 + 5 * seed, (25, 50)[seed % 2], seed=seed)
    return tmp_path / "in"
