import pytest

from tests.files import cli


@pytest.fixture(scope="session")
def graph(tmp_path_factory):
    """The default pipeline, for two channels at 50 Hz, as the command writes it."""
    path = tmp_path_factory.mktemp("graph") / "graph.onnx"
    done = cli("export", "auto", "-o", path, "--fs", 50, "--channels", 2)
    assert done.returncode == 0, done.stderr
    return path
