import pytest

from ppgtorch.drafts import drafting


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    with drafting(path := tmp_path / "model") as draft:
        draft.write_text("old")
    with pytest.raises(OSError, match="full"), drafting(path) as draft:
        draft.write_text("half")
        raise OSError("full")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"model": "old"}
