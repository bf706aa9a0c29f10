import pickle

import numpy as np
import pytest

from ppgtorch import InputError
from ppgtorch.data.datasets import load_dataset
from ppgtorch.data.folds import split_people


@pytest.mark.parametrize(
    ("name", "recordings", "people"),
    [
        ("spc2015", 23, 20),
        ("bami1", 25, 25),
        ("wrist_exercise", 10, 3),
        ("artifacts_troika", 113, 12),
    ],
)
def test_the_public_sets_have_their_people(shared, name, recordings, people):
    items = load_dataset(shared / "data" / name)
    assert (len(items), len({item.person for item in items})) == (recordings, people)


@pytest.mark.parametrize("protocol", [2, 4, 5])
def test_a_dalia_subject_loads(tmp_path, protocol):
    ppg = np.sin(np.arange(1280.0))[:, None]
    wrist = {"BVP": ppg, "ACC": np.asfortranarray(np.ones((640, 3)) * [1, 2, 3])}
    held = {
        "signal": {"wrist": wrist},
        "label": np.arange(60.0, 67),
        "activity": np.full((80, 1), 7.0),
    }
    (tmp_path / "S1.pkl").write_bytes(pickle.dumps(held | {"age": np.float64(30)}, protocol))
    (item,) = load_dataset(tmp_path)
    np.testing.assert_array_equal(item.recording.ppg, ppg.T)
    assert item.recording.acc[:, 9].tolist() == [1, 2, 3]
    assert item.hr_bpm.tolist() == list(range(60, 67)) and set(item.activity) == {"walking"}


def test_a_wesad_subject_has_conditions_and_no_rates(tmp_path):
    wrist = {"BVP": np.sin(np.arange(1280.0))[:, None], "ACC": np.ones((640, 3))}
    conditions = np.repeat([1, 2, 7], [7 * 700, 6 * 700, 7 * 700])
    (tmp_path / "S2.pkl").write_bytes(
        pickle.dumps({"signal": {"wrist": wrist}, "label": conditions})
    )
    (item,) = load_dataset(tmp_path)
    assert item.hr_bpm is None
    assert item.activity.tolist() == ["baseline"] * 2 + ["stress"] * 3 + [""] * 2


def test_a_pickle_with_more_than_arrays_is_not_run(tmp_path):
    class Touch:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    for payload in (Touch(), np.array([Touch()], dtype=object)):
        (tmp_path / "S1.pkl").write_bytes(pickle.dumps(payload))
        with pytest.raises(InputError, match="more than arrays"):
            load_dataset(tmp_path)
    assert not (tmp_path / "ran").exists()


def test_folds_hold_each_person_once_and_share_out_the_sources():
    groups = {f"{source}{n}": source for source in "ab" for n in range(6)}
    folds = split_people(groups, 3)
    assert sorted(sum(folds, [])) == sorted(groups)
    assert all([person[0] for person in fold] == list("aabb") for fold in folds)
