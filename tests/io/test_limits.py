import numpy as np
import pytest
import scipy.io
import scipy.sparse

from benchmarks.harness.oversized import WRITERS
from ppgtorch import InputError, read


@pytest.mark.parametrize("name", [name for name in WRITERS if not name.endswith(".yaml")])
def test_a_file_past_a_limit_is_refused_for_that(tmp_path, name):
    WRITERS[name](tmp_path / name)
    with pytest.raises(InputError, match=f"^{name}: .*(limit|too deeply)"):
        read(tmp_path / name, fs=50)


@pytest.mark.parametrize("compressed", [False, True])
def test_whatever_else_a_matlab_file_holds_passes_the_guard(tmp_path, compressed):
    others = {"s": scipy.sparse.eye(9999).tocsc(), "c": np.array(["a", [1, 2], {}], dtype=object)}
    others |= {"e": np.zeros((0, 0)), "z": 1j, "text": "hi", "b": True, "n": {"a": {"b": []}}}
    variables = others | {"ppg": np.arange(999) % 7, "fs": 50}
    scipy.io.savemat(tmp_path / "a.mat", variables, do_compression=compressed)
    assert read(tmp_path / "a.mat").samples == 999
