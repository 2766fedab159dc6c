import numpy as np
import pytest
import xarray as xr

from decrement.config.estimate import Estimate
from decrement.config.graduate import Graduate
from decrement.datasets.flags import Flag
from decrement.models.life_table.rules import survival_curve
from decrement.transforms.estimate import estimate
from decrement.transforms.graduate import graduate
from tests.tables import make_table, with_variables
from tests.transforms.life_table.tables import (
    ages_with,
    built,
    by_group,
    events_by_group,
    flags_of,
    population,
    rated,
)

NAN = np.nan


def two_groups(events, exposure, **keys):
    """A sound group, and one with these cells."""
    table = rated(
        [60, 70, 80, 90],
        groups=["sound", "other"],
        events=events_by_group([2, 5, 15, 40], events),
        exposure=by_group([100] * 4, exposure),
        **keys,
    )
    table = built(table)
    alone = survival_curve([60, 70, 80, 90], [0.02, 0.05, 0.15, 0.4])
    np.testing.assert_array_equal(table["ex"].sel(group="sound", calendar=0), alone.ex)
    return table.sel(group="other", calendar=0)


def test_two_constant_forces_give_the_exponential_distribution():
    events = np.broadcast_to([[15, 5]], (3, 1, 2))
    table = built(rated([0, 1, 40], causes=["a", "b"], events=events, exposure=1000), radix=1)
    np.testing.assert_allclose(table["ex"], 50)
    np.testing.assert_allclose(table["lx"].squeeze(), np.exp([0, -0.02, -0.8]))
    np.testing.assert_allclose(table["ex_deleted"].squeeze(), [[200, 1000 / 15]] * 3)
    np.testing.assert_allclose(table["eventual_probability"].squeeze(), [[0.75, 0.25]] * 3)
    np.testing.assert_allclose(table["ndx_cause"].sum("age").squeeze(), [0.75, 0.25])
    np.testing.assert_allclose(table["ex_mean_difference"], 50)


@pytest.mark.parametrize(("rules", "tolerance"), [("constant-force", 1e-10), ("chiang", 0.01)])
def test_deleting_a_cause_is_building_the_table_without_it(rules, tolerance):
    table = population()
    without = built(table.sel(cause=["b"]), rules=rules)["ex"]
    deleted = built(table, rules=rules)["ex_deleted"].sel(cause="a")
    np.testing.assert_allclose(deleted[0], without[0], atol=tolerance)


def test_the_only_cause_of_the_last_class_cannot_be_deleted():
    table = built(rated([0, 1], causes=["a", "b"], events=[[[1, 1]], [[5, 0]]], exposure=10))
    assert table["ex_deleted"].sel(cause="a").isnull().all()
    assert table["ex_deleted"].sel(cause="b").notnull().all()
    assert ages_with(table, Flag.NO_OTHER_CAUSE, cause="a") == [1]


def test_a_given_ax_takes_precedence_where_it_is_given():
    table = rated([0, 5, 10], events=[2, 2, 50], exposure=100, ax=[1, NAN, 7])
    nqx = built(table)["nqx"].squeeze()
    np.testing.assert_allclose(nqx, [0.1 / (1 + 4 * 0.02), 1 - np.exp(-0.1), 1])
    assert built(table, rules="chiang")["nax"].values.ravel().tolist() == [1, 2.5, 2]


def test_a_class_that_would_leave_no_survivors_has_a_constant_force():
    table = built(rated([80, 85, 90], events=[10, 50, 80], exposure=100), rules="chiang")
    np.testing.assert_allclose(table["nqx"].squeeze(), [0.4, 1 - np.exp(-2.5), 1])
    assert ages_with(table, Flag.CONSTANT_FORCE_USED) == [85]


@pytest.mark.parametrize(
    ("events", "exposure", "flag", "ages"),
    [
        ([2, 5, 15, 0], [100] * 4, Flag.NO_EVENTS_IN_LAST_CLASS, [90]),
        ([2, 5, 0, 0], [100, 100, 100, 0], Flag.NO_EVENTS_IN_LAST_CLASS, [80]),
        ([2, 0, 15, 40], [100, 0, 100, 100], Flag.GAP_IN_AGES, [70]),
        ([2, NAN, 15, 40], [100, NAN, 100, 100], Flag.GAP_IN_AGES, [70]),
        ([2, 5, 15, NAN], [100, 100, 100, NAN], Flag.GAP_IN_AGES, [90]),
        ([2, 5, 15, 1], [100, 100, 100, 0], Flag.GAP_IN_AGES, [90]),
        ([0] * 4, [0] * 4, Flag.GAP_IN_AGES, [60, 70, 80, 90]),
    ],
)
def test_a_table_that_cannot_be_closed_has_no_expectancy_and_says_where(
    events, exposure, flag, ages
):
    other = two_groups(events, exposure)
    assert other[["Tx", "ex", "ex_deleted", "median_life"]].count().to_array().sum() == 0
    assert (flags_of(other), ages_with(other, flag)) == ({flag}, ages)


def test_a_group_has_the_table_of_the_ages_at_which_it_was_exposed():
    other = two_groups([0, 5, 15, 0], [0, 100, 100, 0])
    own = built(rated([70, 80], events=[5, 15], exposure=100)).isel(calendar=0, group=0)
    for name in ("lx", "nqx", "ex", "ex_upper", "ex_gini", "median_life", "ex_relative_deviation"):
        np.testing.assert_allclose(other[name], [NAN, *own[name], NAN])
    assert ages_with(other, Flag.STARTS_LATER) == [70]
    assert ages_with(other, Flag.CLOSES_EARLIER) == [80]


def test_unreported_ages_end_a_table_if_the_input_has_no_open_class():
    other = two_groups([2, 5, 15, NAN], [100, 100, 100, NAN], open_class=False)
    assert other["ex"].sel(age=80) == pytest.approx(100 / 15)


def test_a_table_that_stops_young_is_flagged_and_a_whole_one_is_not():
    table = population(groups=["all"], causes=["all"])
    young = table.sel(age=slice(0, 79))
    assert flags_of(built(table)) == set()
    assert ages_with(built(young), Flag.RESTS_ON_LAST_CLASS) == list(range(80))


@pytest.mark.parametrize("assumption", ["constant-force", "uniform-single", "uniform-multiple"])
def test_published_probabilities_are_kept_and_may_end_in_one(assumption):
    q = np.array([[[0.1, 0.2]], [[0.3, 0.3]], [[0.25, 0.75]], [[0.25, 0.75]]])
    table = make_table([63, 64, 65, 66], causes=["a", "b"], q_dependent=q)
    table = built(estimate(table, Estimate(assumption=assumption)), radix=1).squeeze()
    np.testing.assert_allclose(table["lx"], [1, 0.7, 0.28, NAN])
    np.testing.assert_allclose(table["ndx_cause"][:3], [[0.1, 0.2], [0.21, 0.21], [0.07, 0.21]])
    assert table["ex"][2] == 0.5
    assert flags_of(table) == set()
    assert "ex_lower" not in table


def test_graduated_rates_are_used_cell_by_cell():
    table = rated([0, 1, 2], events=[1, 2, 30], exposure=100)
    graduated = np.array([NAN, 0.05, NAN]).reshape(3, 1, 1, 1)
    table = built(with_variables(table, rate_graduated=graduated))
    np.testing.assert_allclose(table["nmx"].squeeze(), [0.01, 0.05, 0.3])
    assert Flag.CRUDE_RATE_USED not in flags_of(table)


def test_crude_rates_that_stand_in_for_a_failed_fit_are_flagged():
    age = np.arange(60, 80)
    events = np.stack([10 + np.arange(20), age == 70], axis=1)[:, None]
    table = rated(age, causes=["common", "rare"], events=events, exposure=500)
    table = built(graduate(table, Graduate()))
    assert ages_with(table, Flag.CRUDE_RATE_USED, cause="common") == []
    assert 70 in ages_with(table, Flag.CRUDE_RATE_USED, cause="rare")
    assert table["ex_upper"].notnull().all()


def test_chiangs_interval_follows_his_formula():
    deaths = np.array([4.0, 30, 80])
    table = built(rated([70, 75, 80], events=deaths, exposure=500), rules="chiang", radix=1)
    q, lx, ex, m = (table[name].values.ravel() for name in ("nqx", "lx", "ex", "nmx"))
    closed = lx[:2] ** 2 * (2.5 + ex[1:]) ** 2 * q[:2] ** 2 * (1 - q[:2]) / deaths[:2]
    error = np.sqrt(closed.sum() + lx[2] ** 2 / (deaths[2] * m[2] ** 2))
    limits = [table[name][0].item() for name in ("ex_lower", "ex_upper")]
    np.testing.assert_allclose(limits, ex[0] + np.array([-1.959964, 1.959964]) * error)


@pytest.mark.parametrize(
    ("settings", "method"),
    [
        ({}, None),
        ({"rules": "chiang"}, None),
        ({"rules": "hmd", "sex": "both"}, None),
        ({}, "kannisto"),
    ],
)
def test_intervals_cover_the_true_life_expectancy_95_times_in_100(settings, method):
    age = np.arange(70, 101)
    force = 1 / (1 + np.exp(-0.11 * (age + 0.5 - 101)))
    exposure = 1500 * np.exp(-np.cumsum(force) / 2)

    def expectancy(events):
        calendar = range(1, events.shape[1] + 1)
        table = rated(age, open_class=False, calendar=calendar, events=events, exposure=exposure)
        if method:
            table = graduate(table, Graduate(method=method))
        return built(table, **settings).sel(age=[70, 90])

    expected = (force * exposure)[:, None]
    truth = expectancy(expected)["ex"].isel(calendar=0, drop=True)
    found = expectancy(np.random.default_rng(3).poisson(expected, (len(age), 1000)))
    covered = (found["ex_lower"] <= truth) & (truth <= found["ex_upper"])
    xr.testing.assert_allclose(covered.mean("calendar"), xr.full_like(truth, 0.95), atol=0.02)


def test_a_class_left_within_a_day_keeps_the_measures_of_a_constant_force():
    events = np.array([[1, 0.001], [1, 1]])[:, None]
    table = built(rated([90, 95], causes="ab", events=events, exposure=[1 / 365, 4]))
    first, rate = table.isel(age=0).squeeze(), 1.001 * 365
    np.testing.assert_allclose(first["ex_gini"], 0.5)
    np.testing.assert_allclose([first["ex"], first["ex_sd"]], 1 / rate)
    np.testing.assert_allclose(first["median_life"], np.log(2) / rate)
    staying = np.exp(-5 * 0.365)
    np.testing.assert_allclose(first["ex_deleted"][0], (1 - staying) / 0.365 + staying * 4)
