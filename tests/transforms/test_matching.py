import numpy as np
import pytest

from decrement.datasets.table import empty_table
from decrement.errors import Refusal
from decrement.transforms.matching import (
    ABSENT,
    Classes,
    Groups,
    match_groups,
    match_years,
)
from decrement.transforms.sexes import find_sexes

KEY = "[standard] table"


def groups(**columns):
    return Groups([" / ".join(row) for row in zip(*columns.values(), strict=True)], columns)


def classes(lower, width):
    return Classes(np.array(lower), np.array(width))


def test_each_age_finds_the_class_that_holds_it():
    ages = [0, 0.99, 1, 4.5, 5, 9.99, 10, 120]
    assert list(classes([1, 5], [4, 5]).places(ages)) == [ABSENT] * 2 + [0, 0, 1, 1] + [ABSENT] * 2
    assert list(classes([0, 5], [5, np.inf]).places(ages)) == [0] * 4 + [1] * 4


@pytest.mark.parametrize("complete", [True, False])
def test_groups_match_by_some_of_their_columns_in_any_order(complete):
    study = groups(sex="FMFM", plan="aabb", region="nnss")
    side = groups(area="snsn", gender="MMFF")
    assert list(match_groups(study, side, KEY, complete=complete)) == [3, 1, 2, 0]


@pytest.mark.parametrize("complete", [True, False])
def test_the_name_of_a_column_decides_between_two_with_the_same_labels(complete):
    study = groups(smoker="YYNN", insured="YNYN")
    assert list(match_groups(study, groups(Insured="NY"), KEY, complete=complete)) == [1, 0, 1, 0]
    with pytest.raises(Refusal, match="more than one"):
        match_groups(study, groups(other="NY"), KEY, complete=complete)


@pytest.mark.parametrize("complete", [True, False])
def test_columns_with_the_same_labels_match_by_name_in_the_other_order(complete):
    study, side = groups(smoker="YYNN", insured="YNYN"), groups(insured="YYNN", smoker="YNYN")
    assert list(match_groups(study, side, KEY, complete=complete)) == [0, 2, 1, 3]


def test_a_group_that_the_side_table_lacks_does_not_take_its_mirror_image():
    study = groups(smoker="YYNN", insured="YNYN")
    for other in ("smoker", "smokes"):
        side = groups(**{"insured": "YY", other: "YN"})
        assert list(match_groups(study, side, KEY, complete=False)) == [0, ABSENT, 1, ABSENT]


@pytest.mark.parametrize("complete", [True, False])
def test_labels_are_renamed_before_they_are_matched(complete):
    study, side = groups(sex="12", region="ns"), groups(sex="MF")
    found = match_groups(study, side, KEY, complete=complete, rename={"1": "F", "2": "M"})
    assert list(found) == [1, 0]


def test_a_missing_group_is_absent_unless_the_match_must_be_complete():
    study, side = groups(region="nse"), groups(region="sn")
    assert list(match_groups(study, side, KEY, complete=False)) == [1, 0, ABSENT]
    with pytest.raises(Refusal, match='none for "e"'):
        match_groups(study, side, KEY, complete=True)


def test_a_missing_year_is_absent_unless_the_match_must_be_complete():
    study, side = classes([2000, 2002], [2, 2]), classes([2000, 2001], [1, 2])
    found = match_years(study, side, KEY, complete=False, mend="")
    assert [list(places) for places in found] == [[0, 1], [1, ABSENT]]
    with pytest.raises(Refusal, match="2000 to 2002, but not 2003"):
        match_years(study, side, KEY, complete=True, mend="")


def sexes(groups, columns=("x",), given=None):
    groups = [(group,) if isinstance(group, str) else group for group in groups]
    table = empty_table(age=[0], age_width=[1], groups=groups, group_columns=columns)
    return find_sexes(table, given)


@pytest.mark.parametrize(
    "labels", [("F", "M"), ("Women", "MEN"), ("w", "m"), ("Femmes", "Hommes"), ("F", "H")]
)
def test_usual_spellings_are_known(labels):
    assert sexes([*labels, "Both sexes"]).sexes == ["female", "male", "both"]


@pytest.mark.parametrize("labels", [("1", "2"), ("H", "M"), ("S", "M", "L"), ("all",)])
def test_codes_that_could_mean_something_else_are_not_guessed(labels):
    assert set(sexes(labels).sexes) == {None}


def test_the_column_of_sexes_is_found_among_others():
    found = sexes([("Total", "male"), ("Total", "female"), ("east", "male")], ("region", "kind"))
    assert found.sexes == ["male", "female", "male"]
    assert found.strata == [("Total",), ("Total",), ("east",)]


def test_given_labels_come_before_spelling():
    assert sexes(["H", "M"], given={"H": "male", "M": "female"}).sexes == ["male", "female"]
