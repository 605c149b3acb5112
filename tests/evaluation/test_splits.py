import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgdl.errors import UsageError
from ecgdl.evaluation.splits import split_people
from tests.evaluation.made_up import people


def test_a_fold_tests_every_third_person_in_sorted_order():
    split = split_people("jihgfedcbaa", fold=1)
    assert split.test == ("b", "e", "h")
    assert split.validation == ("c", "i")
    assert split.train == ("a", "d", "f", "g", "j")


@given(st.integers(7, 300))
def test_groups_are_disjoint_and_the_folds_test_everybody_once(count):
    splits = [split_people(people(count), fold) for fold in range(3)]
    assert sorted(person for split in splits for person in split.test) == people(count)
    for split in splits:
        assert sorted(split.train + split.validation + split.test) == people(count)
        assert len(split.validation) == max(2, round(0.2 * (count - len(split.test))))


def test_a_final_model_tests_nobody():
    split = split_people(people(10), fold=None, validation=0)
    assert (split.train, split.validation, split.test) == (tuple(people(10)), (), ())


@pytest.mark.parametrize(
    ("count", "options", "cause"),
    [
        (5, {"fold": 0}, "Too few people"),
        (0, {"fold": None}, "Too few people"),
        (30, {"fold": 3}, "from 0 to 2"),
        (30, {"fold": -1}, "from 0 to 2"),
        (30, {"fold": "one"}, "from 0 to 2"),
        (30, {"fold": 0, "folds": 1}, "2 or more"),
        (30, {"fold": 0, "validation": 1.5}, "share of validation"),
    ],
)
def test_impossible_splits_are_refused(count, options, cause):
    with pytest.raises(UsageError, match=cause):
        split_people(people(count), **options)
