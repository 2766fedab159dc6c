"""Life tables with timed causes, and survival and incidence in tables that do not close."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import decrement
from decrement.errors import TableWarning

pytestmark = pytest.mark.filterwarnings("ignore::decrement.errors.TableWarning")

# A closed group: the year of each exit is known, so every figure is a plain count.
SCHEME = pd.DataFrame(
    {
        "entry_age": 59,
        "exit_age": [60, 61, 61, 62, 63],
        "status": ["retire", "retire", "lapse", "lapse", "retire"],
        "count": [200, 300, 100, 150, 250],
    }
)
TIMING = {"retire": "start", "lapse": "end"}


def built(records, timing=None, life_table=None, **keys):
    table = decrement.tabulate(records, kind="records", censored="alive", timing=timing, **keys)
    return decrement.life_table(decrement.estimate(table), **(life_table or {}))


def column(table, name, **labels):
    return table[name].sel(labels).values.ravel()


def test_a_closed_scheme_has_its_own_numbers_as_its_service_table():
    table = built(SCHEME, TIMING, {"radix": 1000, "abridged": [59, 61, 63]})
    years = np.repeat(SCHEME.exit_age - 59, SCHEME["count"])
    assert column(table, "lx") == pytest.approx([1000, 1000, 700, 250, 250])
    assert column(table, "ndx_cause", cause="retire") == pytest.approx([0, 200, 300, 0, 250])
    assert column(table, "ndx_cause", cause="lapse") == pytest.approx([0, 100, 150, 0, 0])
    assert column(table, "nqx") == pytest.approx(column(table, "q_total"))
    assert column(table, "ex")[[0, -1]] == pytest.approx([years.mean(), 0])
    assert column(table, "abridged_ndx") == pytest.approx([300, 450, 250])
    assert column(table, "abridged_ex")[0] == pytest.approx(years.mean())
    # With no censoring, the error of life expectancy is that of a mean.
    error = np.log(table.ex_upper / table.ex)[0].item() * years.mean() / 1.959964
    assert error == pytest.approx(years.std(ddof=0) / 1000**0.5, rel=1e-4)
    without_lapses = 1 + 0.8 + 2 * 0.8 * 4 / 7
    assert column(table, "ex_deleted", cause="lapse")[0] == pytest.approx(without_lapses)
    assert np.isnan(column(table, "ex_deleted", cause="retire")).all()
    assert not any(np.isinf(values).any() for values in table.values())
    scheme = decrement.stationary(table, scheme={"members": years.sum(), "exit_age": 64})
    assert scheme.scheme_entrants.item() == pytest.approx(1000, rel=1e-3)


def test_incidence_with_no_censoring_has_the_binomial_error():
    cell = built(SCHEME, TIMING).sel(age=61, cause="retire").squeeze()
    assert cell.cumulative_incidence == pytest.approx(0.5)
    factor = np.exp(1.959964 * (0.25 / 1000) ** 0.5 / (0.5 * np.log(2)))
    assert cell.cumulative_incidence_upper == pytest.approx(1 - 0.5**factor)
    assert cell.cumulative_incidence_lower == pytest.approx(1 - 0.5 ** (1 / factor))


@pytest.mark.parametrize("timing", ["start-and-during", "during-and-end"])
def test_a_cause_of_two_phases_keeps_its_probabilities_and_the_time_lived(timing):
    exits = {"exit_age": [60.5, 60.5, 61, 61.5, 61.5, 63], "count": [10, 5, 300, 10, 5, 670]}
    status = ["retire", "death", "retire", "retire", "death", "alive"]
    table = built(pd.DataFrame(exits).assign(entry_age=60, status=status), {"retire": timing})
    xr.testing.assert_allclose(
        table.ndx_cause,
        table.lx * table.q_dependent.transpose("age", "calendar", "group", "cause"),
        check_dim_order=False,
    )
    assert column(table, "nLx") / 100 == pytest.approx(column(table, "exposure"), rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "steps", "widths"),
    [
        ({"grid": {"age": [0, 2, 5]}}, 1, [2, 3]),
        ({"grid": {"age": [0, 1, 4]}}, 12, [1, 3]),
    ],
)
def test_wide_classes_and_months_repeat_the_instant(keys, steps, widths):
    counts = [*(1e4 * 0.2 * 0.8 ** np.arange(8)), 1e4 * 0.8**8]
    months = np.array([*range(1, 9), 8]) * 12 // steps
    exits = [pd.Timestamp("2010-01-15") + pd.DateOffset(months=each) for each in months.tolist()]
    records = pd.DataFrame({"exit": exits, "count": counts, "status": ["lapse"] * 8 + ["alive"]})
    time = {"scale": "duration", "step": "year" if steps == 1 else "month", "exit_day": "excluded"}
    grid = keys["grid"] | {"calendar": "pooled"}
    table = built(
        records.assign(entry=pd.Timestamp("2010-01-15")), {"lapse": "end"}, time=time, grid=grid
    )
    assert column(table, "q_total") == pytest.approx(1 - 0.8**steps)
    assert column(table, "nqx") == pytest.approx([*(1 - 0.8 ** np.array(widths)), 1])
    assert column(table, "ex") == pytest.approx(5 / steps)


def test_given_probabilities_follow_their_timing():
    cells = pd.DataFrame({"age": [60, 61, 62], "cause": "retire", "q_dependent": [0.5, 0, 1]})
    table = decrement.tabulate(cells, kind="probabilities", timing={"retire": "start"})
    assert column(decrement.life_table(decrement.estimate(table)), "ex") == pytest.approx([1, 1, 0])


def test_a_cohort_that_does_not_close_has_survivors_and_incidence_but_no_expectancy():
    lives = pd.DataFrame({"followup": [0.5, 1.5, 3, 3.5], "status": ["a", "b", "alive", "alive"]})
    table = built(lives, life_table={"radix": 1, "abridged": [0, 2]}, time={"scale": "duration"})
    first, second = np.exp(-1 / 3.5), np.exp(-1 / 3.5 - 1 / 2.5)
    assert column(table, "lx") == pytest.approx([1, first, second, second])
    assert column(table, "survival") == pytest.approx([first, second, second, second])
    assert column(table, "cumulative_incidence", cause="b")[-1] == pytest.approx(first - second)
    assert column(table, "abridged_lx") == pytest.approx([1, second])
    assert 0.5 < column(table, "cumulative_incidence_upper", cause="b")[0] < 0.7
    assert table.ex.count() + table.abridged_ex.count() == 0
    assert decrement.stationary(table).birth_rate.count() == 0


def test_the_last_class_keeps_its_width_in_survival_though_the_life_table_takes_it_as_open():
    cells = pd.DataFrame({"age": [60, 61], "events": [10, 20], "exposure": 100})
    table = decrement.life_table(decrement.estimate(decrement.tabulate(cells, kind="exposures")))
    assert column(table, "survival") == pytest.approx(np.exp([-0.1, -0.3]))
    factor = np.exp(1.959964 * 30**0.5 / 100 / 0.3)
    assert column(table, "survival_lower")[-1] == pytest.approx(np.exp(-0.3 * factor))


@pytest.mark.parametrize(
    ("sex", "infants", "nax"), [("male", 50, 1.5102), ("female", 50, 1.4461), ("male", 200, 1.352)]
)
def test_ages_one_to_four_have_coale_and_demenys_nax(sex, infants, nax):
    cells = pd.DataFrame({"age": ["0", "1-4", "5+"], "events": [infants, 5, 20], "exposure": 1000})
    crude = decrement.estimate(decrement.tabulate(cells, kind="exposures"))
    assert column(decrement.life_table(crude, rules="hmd", sex=sex), "nax")[1] == pytest.approx(nax)


def test_a_first_class_wider_than_a_year_is_warned_of():
    cells = pd.DataFrame({"age": ["0-4", "5+"], "events": [5, 20], "exposure": 1000})
    with pytest.warns(TableWarning, match="first class holds ages 0 to 4"):
        decrement.life_table(decrement.estimate(decrement.tabulate(cells, kind="exposures")))


def test_a_graduated_table_follows_the_graduated_probabilities_into_ages_with_no_lives():
    random, size = np.random.default_rng(0), 60 * 2000
    times = [random.exponential(20, size), random.geometric(0.2, size), random.uniform(0, 9, size)]
    status = np.array(["death", "lapse", "alive"])[np.argmin(times, axis=0)]
    lives = pd.DataFrame({"entry_age": 60, "exit_age": 60 + np.min(times, axis=0)})
    lives = lives.assign(status=status, group=np.arange(size) % 60)
    table = decrement.tabulate(lives, kind="records", censored="alive", timing={"lapse": "end"})
    table = decrement.life_table(decrement.graduate(decrement.estimate(table), extrapolate_to=75))
    closed = table.isel(age=slice(-1))
    assert column(closed, "nqx") == pytest.approx(column(closed, "q_total_graduated"))
    leaving = column(closed, "lx") * column(closed, "q_dependent_graduated", cause="lapse")
    assert column(closed, "ndx_cause", cause="lapse") == pytest.approx(leaving)
    true = -np.expm1(-0.05) / 0.05 / (1 - 0.8 * np.exp(-0.05))
    ex, lower, upper = (column(table, f"ex{end}", age=60) for end in ("", "_lower", "_upper"))
    assert ((lower < true) & (true < upper)).mean() > 0.85
    assert (upper - lower).mean() / 3.92 == pytest.approx(ex.std(), rel=0.3)


def test_the_few_survivors_of_a_wide_class_are_not_lost_in_rounding():
    records = pd.DataFrame(
        {
            "entry_age": [49.5, 49.5, 49.5, 70],
            "exit_age": [50, 50.5, 50.5, 75],
            "status": ["lapse", "alive", "alive", "death"],
            "count": [3, 1, 1, 1],
        }
    )
    table = built(records, {"lapse": "start"}, grid={"age": [0, 60]})
    # Three of five leave at once, in each of 60 years.
    assert column(table, "lx") == pytest.approx([1e5, 1e5 * 0.4**60], rel=1e-6, abs=0)
    assert column(table, "ex")[0] == pytest.approx(0.4 / 0.6)
