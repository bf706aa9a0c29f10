from dataclasses import dataclass

import pytest

from ppgtorch import InputError
from ppgtorch.settings import override, read_config
from ppgtorch.training.config import read_train_config

ALIASES = "a0: &a0 [1, 1]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}, *a{n}]\n" for n in range(25)
)


@dataclass(frozen=True)
class Settings:
    count: int = 1
    share: float = 1.0
    name: str | int = ""


def loaded(tmp_path, text):
    (path := tmp_path / "a.yaml").write_text(text)
    return read_config(path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ALIASES, "aliases"),
        ("a: &a [*a]", "contains itself"),
        ("a: " + "[" * 5000, "nested"),
        ("a0: &a0 []\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(99)), "nested"),
        ("a: [1]\nb: 2\na: [3]", "'a' is repeated, on lines 1 and 3"),
        ("a: !!float x", "not valid YAML"),
        ("a: !!bool x", "not valid YAML"),
        ("a: !!python/object:os.system x", "not valid YAML"),
    ],
    ids=range(8),
)
def test_yaml_that_would_hang_or_lose_a_value_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"a.yaml: .*{cause}"):
        loaded(tmp_path, text)


def test_a_change_on_the_command_line_goes_through_the_same_loader():
    with pytest.raises(InputError, match="seed: .*nested"):
        read_train_config({}, ["seed=" + "[" * 5000])


def test_anchors_and_merges_still_work(tmp_path):
    values = loaded(tmp_path, "a: &a {x: 1, y: 100_000}\nb: {<<: *a, x: 2}")
    assert values["b"] == {"x": 2, "y": 100_000}


@pytest.mark.parametrize(
    "name", ["010", "08", "1:30", "0x1F", "1_2", "2024-13-45", "9" * 5000], ids=len
)
def test_a_name_stays_as_it_was_written(tmp_path, name):
    assert override(Settings(), loaded(tmp_path, f"name: {name}")).name == name


def test_a_number_with_a_leading_zero_is_decimal(tmp_path):
    assert override(Settings(), loaded(tmp_path, "count: 010\nshare: 010")) == Settings(10, 10.0)


@pytest.mark.parametrize(
    "values",
    [
        {"count": "9" * 5000},
        {"share": "9" * 5000},
        {"share": 10**5000},
        {"count": 10**30},
        {"name": 1.1},
    ],
    ids=range(5),
)
def test_a_value_that_does_not_fit_names_its_setting_briefly(values):
    with pytest.raises(InputError, match=f"^setting {next(iter(values))} .{{,90}}$"):
        override(Settings(), values)
