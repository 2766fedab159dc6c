import numpy as np
import pytest
import xarray as xr

from decrement.config.estimate import Estimate
from decrement.config.graduate import Graduate
from decrement.config.life_table import LifeTable
from decrement.datasets.table import chunked
from decrement.errors import Refusal
from decrement.flows.stages import VARIABLES_BY_STAGE
from decrement.transforms.estimate import estimate
from decrement.transforms.graduate import graduate
from decrement.transforms.life_table import life_table, review_life_table
from tests.tables import make_table, nothing_computed
from tests.transforms.life_table.tables import by_group, events_by_group, population, rated

EVERYTHING = LifeTable(
    rules="hmd",
    abridged=True,
    cohorts=True,
    gap={"group": "male", "year": 2000},
    survivors={"lives": 100, "age": 65},
)


def said(table, settings):
    return " ".join(note.text for note in review_life_table(life_table(table, settings), settings))


def test_chunked_is_lazy_and_equals_unchunked():
    table = population(groups=["female", "male", "total"])
    table = graduate(table, Graduate(ages=(40, 90)))
    with nothing_computed():
        lazy = life_table(table.chunk(group=2).assign_coords(table.coords), EVERYTHING)
    plain = life_table(table, EVERYTHING)
    xr.testing.assert_allclose(lazy.compute(), plain, rtol=1e-10)
    beside_totals = {"ex_difference", "ex_difference_lower", "ex_difference_upper"}
    assert set(plain) - set(table) == set(VARIABLES_BY_STAGE["life table"]) - beside_totals
    assert all(lazy[name].attrs.keys() == plain[name].attrs.keys() for name in plain.variables)


@pytest.mark.parametrize("seed", range(4))
def test_thin_and_broken_data_give_no_infinity_and_no_missing_table_without_a_flag(seed):
    random = np.random.default_rng(seed)
    exposure = random.choice([0, np.nan, 1e-3, 1, 50], (6, 40, 2), p=[0.1, 0.02, 0.1, 0.38, 0.4])
    events = random.poisson(0.8, (6, 40, 2, 2)) * (exposure[:, :, None] > 0)
    keys = {"calendar": range(2000, 2040), "causes": ["a", "b"], "groups": ["female", "male"]}
    table = rated(np.arange(78, 84), open_class=seed % 2, events=events, exposure=exposure, **keys)
    changes = {"rules": ["hmd", "hmd", "chiang", "constant-force"][seed]}
    settings = LifeTable(**EVERYTHING.model_dump() | changes | {"survivors": {"lives": 9}})
    table = life_table(table, settings)
    assert not any(np.isinf(values).any() for values in table.data_vars.values())
    missing = table["ex"].isnull().all("age")
    assert missing.any()
    assert ((table["flag"] >> 18 & 3).any(("age", "cause")) == missing).all()
    for name in ("Tx", "ex_gini", "ex_sd", "median_life", "life_disparity"):
        assert (table[name].isnull() == table["ex"].isnull()).all()


def test_the_review_gives_life_expectancy_with_its_interval():
    text = said(rated([60], events=100, exposure=2000), LifeTable())
    assert text == "Life expectancy at 60: 20.00 years (16.44 to 24.33)."


def test_the_review_counts_the_cohorts_still_alive():
    table = rated([98, 99], calendar=[2000, 2001], events=50, exposure=100)
    assert "1 of the 3 cohort tables" in said(table, LifeTable(cohorts=True))


def test_the_review_says_why_the_chain_and_the_gap_are_missing():
    events, exposure = events_by_group([1, 5], [1, 0]), by_group([9, 9], [9, 9])
    table = rated([0, 1], groups=["x", "y"], events=events, exposure=exposure)
    text = said(table, LifeTable(gap={"group": "y"}, survivors={"lives": 5}))
    assert 'chain is missing for "y"' in text
    assert 'ex_gap is missing for 1 table (group "x")' in text


def test_the_review_warns_when_a_rule_moves_published_probabilities():
    table = estimate(make_table([0, 1, 2], q_independent=[0.1, 0.5, 1]), Estimate())
    assert "differs from q_total" in said(table, LifeTable(rules="chiang"))
    assert "differs from q_total" not in said(table, LifeTable())


def test_the_review_says_when_the_estimate_has_other_probabilities():
    table = make_table([0, 1], events=50, exposure=100)
    assert "differs from q_total" in said(
        estimate(table, Estimate(conversion="uniform")), LifeTable()
    )
    assert "differs from q_total" not in said(estimate(table, Estimate()), LifeTable())


def test_a_cause_with_no_events_changes_nothing_where_the_others_are_filled_in_or_extrapolated():
    age = np.arange(60, 80)
    exposure = np.where(age == 70, 0, 1000)
    events = np.column_stack([exposure * 3e-5 * 1.1**age, np.zeros(20)])[:, None]
    table = make_table(age, causes=("death", "rare"), events=events, exposure=exposure)
    settings = Graduate(method="gompertz", extrapolate_to=110)
    both, alone = (
        life_table(graduate(estimate(each, Estimate()), settings), LifeTable())
        for each in (table, table.sel(cause=["death"]))
    )
    assert both["ex_lower"].notnull().all()
    xr.testing.assert_allclose(both[["ex", "ex_lower"]], alone[["ex", "ex_lower"]])


def test_a_table_of_exposures_that_has_lost_them_is_not_taken_for_probabilities():
    table = estimate(population(), Estimate()).drop_vars("exposure")
    with pytest.raises(Refusal, match="needs exposure in a table of exposures"):
        life_table(table, LifeTable())


def test_no_figure_depends_on_the_attributes_of_variables_and_the_table_keeps_its_own():
    table = graduate(estimate(population(), Estimate()), Graduate())
    bare = chunked(table.drop_attrs().assign_attrs(table.attrs))
    result = life_table(bare, LifeTable(rules="hmd"))
    assert result.attrs == table.attrs
    xr.testing.assert_allclose(result, life_table(table, LifeTable(rules="hmd")))
