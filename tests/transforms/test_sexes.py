import pytest

from decrement.datasets.table import empty_table
from decrement.transforms.sexes import find_sexes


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
