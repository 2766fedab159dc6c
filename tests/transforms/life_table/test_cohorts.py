import numpy as np
import pytest

from decrement.errors import Refusal
from tests.transforms.life_table.tables import built, rated

AGE, YEARS = np.arange(90, 95), np.arange(2000, 2008)
FORCE = (0.3 + 0.2 * np.arange(5))[:, None] * 0.9 ** np.arange(8)
SHARE = np.array([0.25, 0.75])
TABLE = rated(
    AGE, calendar=YEARS, causes=["a", "b"], events=100 * FORCE[..., None] * SHARE, exposure=100
)


def test_a_cohort_has_the_table_of_its_diagonal():
    cohort = built(TABLE, cohorts=True).sel(cohort=1912, group="all")
    diagonal = built(rated(AGE, events=100 * np.diagonal(FORCE, 2), exposure=100)).squeeze()
    for name in ("nqx", "lx", "ex"):
        np.testing.assert_allclose(cohort[f"cohort_{name}"], diagonal[name])
    assert cohort["cohort_extinct"] == 1


def test_a_cohort_still_alive_is_marked_and_has_only_the_years_observed():
    cohort = built(TABLE, cohorts=True, radix=1).sel(cohort=1916, group="all")
    first, second = np.diagonal(FORCE, 6)
    years = -np.expm1(-first) / first - np.exp(-first) * np.expm1(-second) / second
    assert cohort["cohort_extinct"] == 0
    assert cohort["cohort_ex"].isnull().all()
    assert cohort["cohort_ex_observed"][0] == pytest.approx(years)
    np.testing.assert_allclose(cohort["cohort_lx"][:3], [1, np.exp(-first), np.nan])


def test_a_cohort_first_seen_late_starts_there():
    cohort = built(TABLE, cohorts=True, radix=1).sel(cohort=1907, group="all")
    np.testing.assert_allclose(cohort["cohort_lx"][2:], [np.nan, 1, np.exp(-FORCE[3, 0])])


def test_a_cohort_that_outlives_the_tables_ages_has_not_died_out():
    young = rated(AGE - 60, open_class=False, calendar=YEARS, events=1, exposure=100)
    assert (built(young, cohorts=True)["cohort_extinct"] == 0).all()


def test_cohorts_need_single_years():
    with pytest.raises(Refusal, match="single years"):
        built(rated([0, 5], calendar=YEARS, events=1, exposure=10), cohorts=True)


def test_the_chain_agrees_with_a_simulation_of_its_lives():
    lives, runs = 40, 20_000
    group = {"lives": lives, "age": 91, "year": 2006}
    found = built(TABLE, survivors=group).sel(group="all", age=slice(91, None))
    force = FORCE[[1, 2, 3, 4], [6, 7, 7, 7]]
    random = np.random.default_rng(5)
    waits = random.exponential(1 / force, (runs, lives, 4))
    ends = np.concatenate([waits[..., :3] < 1, np.ones((runs, lives, 1), bool)], axis=2)
    at = ends.argmax(axis=2)
    last_age = (91 + at + np.take_along_axis(waits, at[..., None], 2)[..., 0]).max(axis=1)
    died = at[..., None] == np.arange(4)
    counts = {
        "chain_survivors": (at[..., None] >= np.arange(4)).sum(axis=1),
        "chain_deaths": died.sum(axis=1),
        "chain_deaths_cause": (died & (random.random((runs, lives, 1)) < 0.25)).sum(axis=1),
    }
    for name, count in (counts | {"chain_last_age": last_age}).items():
        mean, *band = (found.sel(cause="a")[name + end] for end in ("", "_lower", "_upper"))
        np.testing.assert_allclose(mean, count.mean(axis=0), atol=0.07)
        slack = 1 if name in counts else 0.3
        np.testing.assert_allclose(band, np.quantile(count, [0.025, 0.975], axis=0), atol=slack)


def test_the_chance_of_extinction_is_that_all_have_left():
    found = built(TABLE, survivors={"lives": 3})["chain_extinct"].squeeze()
    surviving = np.exp(-np.cumsum([0, *FORCE[:4, -1]]))
    np.testing.assert_allclose(found, (1 - surviving) ** 3)


@pytest.mark.parametrize(
    ("keys", "words"), [({"age": 65}, "begins no class"), ({"year": 1990}, "before the table's")]
)
def test_lives_outside_the_table_are_refused(keys, words):
    with pytest.raises(Refusal, match=words):
        built(TABLE, survivors={"lives": 5, **keys})
