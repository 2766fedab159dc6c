"""Timed events and the lives at risk of them, against a count of each life on each anniversary."""

from collections import Counter
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import decrement
from decrement.errors import Refusal, TableWarning

pytestmark = pytest.mark.filterwarnings("ignore::decrement.errors.TableWarning")

TIMING = {"lapse": "end", "mature": "during-and-end", "retire": "start-and-during", "opt": "start"}
OPENS, CLOSES = date(2016, 1, 1), date(2019, 7, 1)
DAY = timedelta(1)


def after(day, months):
    year, month = divmod(day.month - 1 + months, 12)
    return date(day.year + year, month + 1, day.day)


def book(seed, months=12, size=100):
    """Policies that are issued and leave on and around new year and the window's edges."""
    random, rows = np.random.default_rng(seed), []
    for _ in range(size):
        issue = date(
            random.integers(2013, 2019), random.choice([1, 3, 7]), random.choice([1, 1, 2])
        )
        status = random.choice([*TIMING, "death", "in force"])
        exit = after(issue, months * int(random.integers(1, 60 // months)))
        if status not in ("lapse", "opt"):
            exit += DAY * int(random.choice([0, 0, -1, 1, 17]))
        rows.append((issue, issue, exit, status, int(random.integers(1, 9))))
    return pd.DataFrame(rows, columns=["issue", "entry", "exit", "status", "amount"])


def counted(policies, included, months):
    """Amounts by variable, completed steps and calendar year."""
    sums = Counter()
    for issue, _, exit, status, amount in policies.itertuples(index=False):
        timing = TIMING.get(status, "")
        for step in range(100):
            day = after(issue, step * months)
            if not OPENS <= day <= min(CLOSES, exit):
                continue
            opens, closes = (exit == day and at in timing for at in ("start", "end"))
            # A row that ends with no event as the window opens is not in it.
            if step and (included or exit > OPENS or status != "in force"):
                sums["at_risk_end", step - 1, day.year] += amount
            if exit > day or opens or (included and not closes):
                sums["at_risk_start", step, day.year] += amount
            if opens or closes:
                sums[status, step - closes, day.year] += amount
    return sums


def tabulated(policies, timing=TIMING, standard=None, grid=None, **time):
    time = {"scale": "duration", "start": OPENS, "end": CLOSES} | time
    keys = {"columns": {"issue": "issue"}, "censored": "in force", "standard": standard}
    return decrement.tabulate(policies, kind="records", time=time, timing=timing, grid=grid, **keys)


def sums_of(table):
    each = {name: table[f"{name}_amount"] for name in ("at_risk_start", "at_risk_end")}
    each |= {cause: table.events_timed_amount.sel(cause=cause) for cause in TIMING}
    return {
        (name, *cell): value
        for name, values in each.items()
        for cell, value in values.isel(group=0).to_series().items()
        if value
    }


@pytest.mark.parametrize("exit_day", ["included", "excluded"])
@pytest.mark.parametrize(("step", "months"), [("year", 12), ("quarter", 3)])
def test_the_sums_are_those_of_a_count_on_each_anniversary(exit_day, step, months):
    policies = book(months, months)
    table = tabulated(policies, exit_day=exit_day, step=step)
    assert sums_of(table) == counted(policies, exit_day == "included", months)


@pytest.mark.parametrize("exit_day", ["included", "excluded"])
def test_rows_that_are_split_or_cut_at_the_opening_give_the_same_sums(exit_day):
    whole, gap = book(1), DAY * (exit_day == "included")
    rows = whole
    for day in (OPENS, date(2017, 3, 1), date(2018, 1, 1), date(2018, 5, 5)):
        cut = (rows.entry < day) & (rows.exit > day)
        earlier = rows[cut].assign(exit=day - gap, status="in force")
        rows = pd.concat([rows[~cut], earlier, rows[cut].assign(entry=day)])
    expected = sums_of(tabulated(whole, exit_day=exit_day))
    assert sums_of(tabulated(rows, exit_day=exit_day)) == expected
    assert sums_of(tabulated(rows[rows.exit > OPENS - DAY], exit_day=exit_day)) == expected


def test_the_select_and_the_ultimate_table_share_the_sums_by_duration():
    policies = book(2).assign(birth=date(1970, 5, 5))
    by_duration = tabulated(policies, grid={"calendar": "pooled"})
    table = tabulated(policies, scale="age", select_period=2)
    for name in ("at_risk_start", "at_risk_end", "events_timed"):
        select = table[f"select_{name}"].sum("entry_age")
        assert (select.values == by_duration[name].isel(age=[0, 1], calendar=0).values).all()
        assert table[name].sum() == by_duration[name].isel(age=slice(2, None)).sum()


def lapses(exits, counts, statuses="lapse", issue=date(2016, 3, 1)):
    rows = {"issue": issue, "exit": [*exits, None], "count": counts}
    return pd.DataFrame(rows).assign(status=[*np.broadcast_to(statuses, len(exits)), "in force"])


def test_lapses_on_the_last_day_of_the_year_and_on_the_anniversary_close_the_same_year():
    policies = lapses([date(2017, 2, 28), date(2017, 3, 1)], [15, 5, 80])
    table = decrement.estimate(tabulated(policies, {"lapse": "end"}, grid={"calendar": "pooled"}))
    assert table.q_independent.values.ravel()[:2] == pytest.approx([0.2, 0])


def test_decimal_times_have_anniversaries_too():
    lives = pd.DataFrame(
        {"entry_age": [59.5, 59.5, 60, 60.2], "exit_age": [60, 61, 61.5, 61], "count": [1, 2, 3, 4]}
    ).assign(status=["retire", "lapse", "gone", "gone"])
    timing = {"retire": "start", "lapse": "end"}
    table = decrement.tabulate(lives, kind="records", censored="gone", timing=timing)
    q = decrement.estimate(table).q_independent.sel(age=60).squeeze()
    assert q.sel(cause=["retire", "lapse"]).values == pytest.approx([1 / 6, 2 / 9])


def test_two_causes_at_one_instant_share_the_lives_there():
    policies = lapses([date(2017, 3, 1)] * 2, [30, 10, 60], ["lapse", "mature"])
    timing = {"lapse": "end", "mature": "end"}
    table = decrement.estimate(tabulated(policies, timing, grid={"calendar": "pooled"}))
    assert table.q_dependent[0].values.ravel() == pytest.approx([0.3, 0.1])
    assert table.q_independent[0].values.ravel() == pytest.approx([1 - 0.6**0.75, 1 - 0.6**0.25])


@pytest.mark.parametrize("method", ["DEA", "nearest", "DMA", "DMG", "DMG-exact", "wittstein"])
def test_every_method_sets_the_deaths_against_the_lives_between_the_instants(method):
    exits = [date(2017, 3, 1), date(2017, 8, 30), date(2018, 3, 1)]
    policies = lapses(exits, [2000, 10, 990, 7000], ["opt", "death", "lapse"])
    table = tabulated(policies, {"opt": "start", "lapse": "end"}, grid={"calendar": "pooled"})
    q = decrement.estimate(table, method=method).q_dependent.sel(age=1).values.ravel()
    assert q == pytest.approx([0.001, 0.099, 0.2], rel=1e-3)


@pytest.mark.parametrize("step", ["year", "month"])
def test_expected_lapses_are_q_times_the_lives_who_could_lapse_in_the_year(step):
    policies = lapses([date(2016, 9, 1), date(2017, 3, 1)], [10, 10, 80])
    standard = {"table": pd.DataFrame({"duration": [0, 1], "q_independent": 0.2})}
    table = tabulated(policies, {"lapse": "end"}, standard, step=step, end=date(2017, 12, 31))
    assert table.smr_expected[0].item() == pytest.approx(20)


def test_a_standard_for_two_causes_also_covers_the_lives_who_leave_by_an_untimed_one():
    policies = lapses([date(2016, 9, 1), date(2017, 3, 1)], [10, 10, 80], ["death", "lapse"])
    standard = {"table": pd.DataFrame({"duration": [0, 1], "q_independent": [0.2, 0]})}
    standard["causes"] = ["death", "lapse"]
    table = tabulated(policies, {"lapse": "end"}, standard, end=date(2017, 12, 31))
    assert table.smr_expected[0].item() == pytest.approx(20)


def test_the_cells_give_the_expected_events_that_the_records_do():
    policies = book(3)
    basis = pd.MultiIndex.from_product([range(8), ["lapse", "opt"]], names=["duration", "cause"])
    standard = {"table": basis.to_frame(index=False).assign(q_independent=0.1)}
    standard["causes"] = ["lapse", "opt"]
    cells = decrement.compare_with_standard(decrement.estimate(tabulated(policies)), **standard)
    records = tabulated(policies, standard=standard)
    for name in ("smr_expected", "smr_amount_expected"):
        xr.testing.assert_allclose(cells[name][0], records[name][0])


def test_estimate_refuses_another_timing_than_the_one_tabulated():
    with pytest.raises(Refusal, match="tabulated with timing"):
        decrement.estimate(tabulated(book(4)), timing={"lapse": "start"})
    with pytest.raises(Refusal, match="needs the date of each event"):
        decrement.estimate(tabulated(book(4), None), timing=TIMING)


def test_events_on_other_days_are_warned_of_and_so_are_bunched_ones_with_no_timing():
    policies = lapses([date(2016, 9, 9), date(2017, 3, 1)], [1, 30, 80])
    with pytest.warns(TableWarning, match='"during-and-end"'):
        tabulated(policies, {"lapse": "end"})
    with pytest.warns(TableWarning, match='timing = { "lapse" = "end" }'):
        tabulated(policies, None)


@pytest.mark.parametrize("months", [1, 3, 6])
def test_dates_that_are_rounded_to_months_or_quarters_are_not_taken_for_bunching(months):
    steps = np.random.default_rng(months).geometric(0.02 * months, 3000)
    exits = [after(date(2016, 3, 1), months * int(step)) for step in steps]
    assert "anniversaries" not in tabulated(lapses(exits, 1), None).attrs["findings"]
