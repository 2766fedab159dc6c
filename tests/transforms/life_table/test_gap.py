import numpy as np
import pytest

from decrement.datasets.table import described, empty_table
from decrement.errors import Refusal
from tests.tables import with_variables
from tests.transforms.life_table.tables import built, by_group, events_by_group, population, rated


@pytest.mark.parametrize(
    ("rules", "gap", "base"),
    [
        ("constant-force", {"group": "male"}, {"group": "male"}),
        ("hmd", {"year": 2001}, {"calendar": 2001}),
        ("chiang", {"group": "male", "year": 2001}, {"group": "male", "calendar": 2001}),
    ],
)
def test_the_split_sums_to_the_gap(rules, gap, base):
    table = built(population(), rules=rules, gap=gap)
    ex = table["ex"].sel(age=0)
    total = table["ex_gap"].sum(("age", "cause"), skipna=False)
    np.testing.assert_allclose(total, ex - ex.sel(base, drop=True), atol=1e-9)


def test_each_age_adds_arriagas_direct_and_indirect_effects():
    table = built(population(years=1), gap={"group": "male"}, radix=1).isel(calendar=0)
    (l1, L1), (l2, L2, T2) = (
        [table[name].sel(group=group).values for name in names]
        for group, names in (("male", ("lx", "nLx")), ("female", ("lx", "nLx", "Tx")))
    )
    expected = l1 * (L2 / l2 - L1 / l1)
    expected[:-1] += T2[1:] * -np.diff(l1 / l2)
    np.testing.assert_allclose(
        table["ex_gap"].sel(group="female").sum("cause"), expected, atol=1e-12
    )


def test_causes_whose_changes_cancel_have_the_limit_of_those_that_nearly_do():
    def split(second):
        events = [[[[10, 15], [10, second]]], [[[30, 30], [30, 30]]]]
        table = rated([0, 10], causes=["a", "b"], groups=["x", "y"], events=events, exposure=1000)
        return built(table, gap={"group": "x"})["ex_gap"].sel(group="y").values

    np.testing.assert_allclose(split(5), split(5.001), rtol=1e-3)
    assert split(5)[0, 0, 0] < 0 < split(5)[0, 0, 1]


def test_tables_of_different_ages_are_compared_on_those_they_share():
    table = rated(
        [60, 70, 80, 90],
        groups=["x", "y"],
        events=events_by_group([2, 5, 15, 40], [0, 7, 20, 0]),
        exposure=by_group([100] * 4, [0, 100, 100, 0]),
    )
    table = built(table, gap={"group": "x"}).squeeze()
    split = table["ex_gap"].sel(group="y")
    assert list(split.notnull()) == [False, True, True, False]
    assert split.sum() == pytest.approx(table["ex"].sel(age=70).diff("group").item())


def test_a_label_of_one_column_compares_within_the_others():
    groups = [(region, sex) for region in ("east", "west") for sex in ("F", "M")]
    table = empty_table(age=[0], age_width=[np.inf], groups=groups, group_columns=["at", "sex"])
    years = np.array([[[80.0, 75, 70, 60]]])
    table = described(table, kind="exposures", scale="age")
    table = with_variables(
        table, events=np.ones((1, 1, 1, 4)), exposure=years, rate=1 / years[None]
    )
    np.testing.assert_allclose(built(table, gap={"group": "M"})["ex_gap"].squeeze(), [5, 0, 10, 0])


@pytest.mark.parametrize(
    ("gap", "words"), [({"group": "mail"}, 'mean "male"'), ({"year": 1999}, "from 2000 to 2002")]
)
def test_a_base_that_is_not_there_is_refused(gap, words):
    with pytest.raises(Refusal, match=words):
        built(population(), gap=gap)
