import random
from datetime import date, timedelta
from fractions import Fraction

import numpy as np
import pytest
import xarray as xr

from decrement.errors import Refusal
from tests.records import DAY, cells, count_slowly, slices_by_day, slices_by_edge, tabulated

CAUSES = {"death": ["D"], "lapse": ["L"]}
MEANING = {"D": "death", "L": "lapse", "A": None}
# Birthdays where a year of age, its middle and the calendar year meet.
AWKWARD = [(1, 1), (1, 2), (12, 31), (12, 30), (2, 28), (3, 1), (7, 1), (7, 2), (7, 3), (7, 4)]


def random_records(seed, size=40):
    """Lives of few cohorts, so that many share a family, around 1900 or 2000."""
    rng = random.Random(seed)
    century = rng.choice([1900, 2000])

    def some_day(first_year, years):
        year, draw = first_year + rng.randrange(years), rng.random()
        if draw < 0.1:
            return (
                date(century - 4, 2, 29) if first_year > century - 8 else date(century - 8, 2, 29)
            )
        if draw < 0.6:
            return date(year, *rng.choice(AWKWARD))
        return date(year, 1, 1) + timedelta(rng.randrange(365))

    for _ in range(size):
        birth, entry = some_day(century - 9, 3), some_day(century - 5, 4)
        if rng.random() < 0.2 and (birth.month, birth.day) != (2, 29):
            entry = birth.replace(year=entry.year)
        exit_ = max(entry, some_day(entry.year, 7) - rng.randrange(2) * DAY)
        weights = rng.choice([1, 2, 0.5]), rng.choice([0, 10, 2500])
        yield birth, entry, exit_, rng.choice("ADL"), rng.choice("FM"), *weights


def as_csv(records):
    rows = [",".join(map(str, record)) for record in records]
    return "\n".join(["birth,entry,exit,status,group,count,amount", *rows])


def assert_same(table, expected):
    assert set(expected) == set(table.data_vars)
    for name, values in expected.items():
        assert cells(table[name]) == pytest.approx(values, rel=1e-9, abs=1e-9), name


@pytest.mark.parametrize("year", ["anniversary", "365.25"])
@pytest.mark.parametrize("seed", range(4))
def test_dated_spells_equal_a_day_by_day_count(seed, year):
    records = list(random_records(seed))
    table, _ = tabulated(as_csv(records), causes=CAUSES, time={"year": year})
    lives = [
        (slices_by_day(birth, entry, exit_, year), MEANING[status], *rest)
        for birth, entry, exit_, status, *rest in records
    ]
    assert_same(table, count_slowly(lives, CAUSES))


@pytest.mark.parametrize("year", ["anniversary", "365.25"])
@pytest.mark.parametrize("seed", range(10, 13))
def test_more_single_lives_than_days_equal_a_day_by_day_count(seed, year):
    """So many that each day is looked up, and not worked out for each life."""
    copies, records = 200, [(*r[:5], r[6]) for r in random_records(seed)]
    rows = [",".join(map(str, record)) for record in records] * copies
    text = "\n".join(["birth,entry,exit,status,group,amount", *rows])
    table, _ = tabulated(text, causes=CAUSES, time={"year": year})
    lives = [
        (slices_by_day(birth, entry, exit_, year), MEANING[status], group, copies, amount)
        for birth, entry, exit_, status, group, amount in records
    ]
    assert_same(table, count_slowly(lives, CAUSES))


@pytest.mark.parametrize("seed", range(4, 6))
def test_duration_in_a_window_and_in_periods_equals_a_day_by_day_count(seed):
    records = list(random_records(seed))
    first = min(record[1] for record in records).year
    start, end, edges = date(first + 1, 7, 2), date(first + 7, 2, 28), [first, first + 3, first + 9]
    time = {"scale": "duration", "start": start, "end": end}
    table, reconciliation = tabulated(
        as_csv(records), causes=CAUSES, time=time, grid={"calendar": edges}
    )
    lives = [
        (
            list(slices_by_day(entry, max(entry, start), min(exit_, end), "anniversary")),
            MEANING[status] if exit_ <= end else None,
            *rest,
        )
        for _, entry, exit_, status, *rest in records
    ]
    assert_same(table, count_slowly(lives, CAUSES, lambda year: edges[year >= edges[1]]))
    assert reconciliation.counts.rows_outside_window == sum(not life[0] for life in lives)


@pytest.mark.parametrize("seed", range(6))
def test_decimal_spells_equal_exact_arithmetic(seed):
    rng = random.Random(seed)
    records = []
    for _ in range(200):
        step = rng.choice([1, 2, 10, 1000])
        birth, entry, length = (Fraction(rng.randrange(n * step), step) for n in (2, 5, 9))
        times = 1950 + birth, 2000 + entry, 2000 + entry + length
        records.append((*times, rng.choice("ADL"), rng.choice("FM"), 1, rng.choice([100.1, 3e6])))
    table, _ = tabulated(as_csv([*map(float, r[:3]), *r[3:]] for r in records), causes=CAUSES)
    lives = [(slices_by_edge(*r[:3]), MEANING[r[3]], *r[4:]) for r in records]
    expected = count_slowly(lives, CAUSES)
    # Beside amounts 30,000 times as large, a small one's square loses digits.
    squared = expected.pop("exposure_amount_squared")
    assert cells(table.exposure_amount_squared) == pytest.approx(
        squared, rel=1e-9, abs=1e-13 * 3e6**2
    )
    for name, values in expected.items():
        assert cells(table[name]) == pytest.approx(values, rel=1e-9, abs=1e-7), name


def test_row_order_and_the_split_into_files_change_nothing(tmp_path):
    records = list(random_records(7, size=300))
    whole, reconciliation = tabulated(as_csv(records))
    random.Random(1).shuffle(records)
    for n, (first, last) in enumerate([(0, 1), (1, 4), (4, 4), (4, 150), (150, 300)]):
        (tmp_path / f"{n}.csv").write_text(as_csv(records[first:last]) + "\n")
    split, split_intake = tabulated(None, tmp_path, name="*.csv")
    xr.testing.assert_allclose(split, whole, rtol=1e-12, atol=1e-9)
    assert split_intake.counts == reconciliation.counts


@pytest.mark.parametrize("grid", [{}, {"open_age": 6}, {"age": [0, 1, 5], "calendar": "pooled"}])
def test_events_and_exposure_are_conserved_on_any_grid(grid):
    records = list(random_records(8, size=300))
    table, reconciliation = tabulated(as_csv(records), time={"year": "365.25"}, grid=grid)
    days = sum(((exit_ - entry).days + 1) * r[2] for _, entry, exit_, *r in records)
    events = sum(r[5] for r in records if r[3] != "A")
    assert float(table.exposure.sum()) == pytest.approx(days / 365.25, rel=1e-12)
    assert float(table.events.sum()) == events == reconciliation.counts.events_tabulated


def test_a_cell_that_nobody_lives_through_holds_exactly_nothing():
    rows = [f"1950.{n}1,2000,{2004 + n / 10},A,0.{n}" for n in range(1, 8)]
    text = "\n".join(["birth,entry,exit,status,count", *rows, "1950.3,2010,2015,A,1"])
    table, _ = tabulated(text)
    assert (table.exposure.sel(calendar=slice(2005, 2009)) == 0).all()
    assert (table.exposure >= 0).all()


@pytest.mark.parametrize(
    ("spell", "age"),
    [
        ("59,60", 59),
        ("59,60.0000000001", 59),
        ("59,60.00001", 60),
        ("60,60", 60),
        ("59.9999999999,60", 60),
    ],
)
def test_an_event_belongs_to_the_cell_of_its_last_instant(spell, age):
    table, _ = tabulated(f"entry_age,exit_age,status\n{spell},D")
    assert cells(table.events) == {(age, 0, "D", "all"): 1}


def test_with_the_exit_day_excluded_a_death_on_the_birthday_counts_before_it():
    text = "birth,entry,exit,status\n1960-05-10,2019-05-10,2020-05-10,D"
    included, _ = tabulated(text)
    excluded, _ = tabulated(text, time={"exit_day": "excluded"})
    assert cells(included.events) == {(60, 2020, "D", "all"): 1}
    assert float(included.exposure.sum()) == pytest.approx(1 + 1 / 365)
    assert cells(excluded.events) == {(59, 2020, "D", "all"): 1}
    assert float(excluded.exposure.sum()) == pytest.approx(1)


def test_the_window_sorts_events_on_its_edges_and_the_counts_reconcile():
    table, reconciliation = tabulated(
        """birth,entry,exit,status
        1950,1999,2000,D
        1950,2000,2000,D
        1950,2001,2002,D
        1950,2002,2002,D
        1950,2001,2002.5,D
        1950,2001,,A""",
        time={"start": 2000, "end": 2002},
    )
    assert cells(table.events) == {(50, 2000, "D", "all"): 1, (51, 2001, "D", "all"): 1}
    assert cells(table.exposure) == {(51, 2001, "all"): 3}
    counts = reconciliation.counts
    assert (counts.rows_read, counts.rows_used, counts.rows_outside_window) == (6, 4, 2)
    assert (counts.events_read, counts.events_tabulated, counts.events_outside_window) == (5, 2, 3)


def test_ages_below_the_first_edge_are_counted_as_outside():
    text = "entry_age,exit_age,status\n40,45,D\n48,52,D\n58,75,A"
    table, reconciliation = tabulated(text, grid={"age": [50, 60]})
    assert table.exposure.values.ravel().tolist() == [4, 15]
    assert table.age_width.values.tolist() == [10, np.inf]
    assert (
        reconciliation.counts.rows_outside_window,
        reconciliation.counts.events_outside_window,
    ) == (1, 1)


def test_the_grid_has_no_holes_and_a_pooled_period_spans_the_years_seen():
    text = "birth,entry,exit,status\n1950,2000,2001,D\n1950,2004,2005,A"
    table, _ = tabulated(text)
    assert table.age.values.tolist() == [50, 51, 52, 53, 54]
    assert table.calendar.values.tolist() == [2000, 2001, 2002, 2003, 2004]
    pooled, _ = tabulated(text, grid={"calendar": "pooled"})
    assert (pooled.calendar.item(), pooled.calendar_width.item()) == (2000, 5)


def test_a_select_table_goes_by_age_at_entry_and_hands_over_to_the_ultimate():
    table, reconciliation = tabulated(
        """birth,entry,exit,status,amount
        1970-09-01,2010-03-01,2014-02-28,D,10
        1968-01-01,2010-01-01,2010-12-31,D,5""",
        time={"select_period": 2},
        grid={"calendar": "pooled"},
    )
    assert cells(table.select_exposure) == {(39, 0, "all"): 1, (39, 1, "all"): 1, (42, 0, "all"): 1}
    assert cells(table.select_events_amount) == {(42, 0, "D", "all"): 5}
    assert cells(table.exposure) == {(41, 2010, "all"): 1, (42, 2010, "all"): 1}
    assert cells(table.events) == {(42, 2010, "D", "all"): 1}
    assert (reconciliation.counts.rows_used, reconciliation.counts.events_tabulated) == (2, 2)


def test_a_window_that_sees_nobody_is_refused():
    with pytest.raises(Refusal, match="1 of 1 lie outside the window"):
        tabulated("birth,entry,exit,status\n1950,2000,2001,D", time={"start": 2010})


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ("decrement.inputs.files.text.PART_BYTES", 1500),
        ("decrement.models.lexis.families.MOST_BINS", 1),
        ("decrement.models.lexis.families.MOST_BINS", 100),
    ],
)
def test_the_size_of_parts_and_batches_changes_nothing(monkeypatch, setting, value):
    text = as_csv(random_records(9, size=300)) + "\n2001-01-01,2000-01-01,2002-01-01,D,F,1,1"
    whole, reconciliation = tabulated(text, input={"on_bad_row": "set-aside"})
    monkeypatch.setattr(setting, value)
    split, split_intake = tabulated(text, input={"on_bad_row": "set-aside"})
    xr.testing.assert_allclose(split, whole, rtol=1e-12, atol=1e-9)
    assert split_intake == reconciliation
    assert reconciliation.set_aside[0].runs == [(302, 302)]


@pytest.mark.parametrize("time", [{}, {"year": "365.25"}, {"select_period": 2}])
@pytest.mark.parametrize("weights", [{}, {"count": "", "amount": ""}])
def test_compiled_code_gives_the_same_table(monkeypatch, time, weights):
    text = as_csv(random_records(9, size=300)) + "\n2001-01-01,2000-01-01,2002-01-01,D,F,1,1"
    keys = {"input": {"on_bad_row": "set-aside", "columns": weights}, "time": time}
    expected, expected_intake = tabulated(text, **keys)
    monkeypatch.setattr("decrement.inputs.files.delimited.WORTH_COMPILING", 0)
    monkeypatch.delattr("decrement.models.lexis.tabulation.Bins")
    table, reconciliation = tabulated(text, **keys)
    xr.testing.assert_allclose(table, expected, rtol=1e-10, atol=1e-9)
    assert reconciliation == expected_intake


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"time": {"year": "365.25"}, "input": {"columns": {"count": "", "amount": ""}}},
        {"time": {"select_period": 2, "exit_day": "excluded"}},
        {"time": {"scale": "duration", "step": "quarter"}},
        {"grid": {"age": [0, 40, 45, 60], "calendar": "pooled"}},
    ],
)
def test_following_each_spell_gives_the_same_table_as_the_bins(monkeypatch, keys):
    text = as_csv(random_records(9, size=300))
    expected, _ = tabulated(text, **keys)
    monkeypatch.setattr("decrement.models.lexis.tabulation._BINS_WORTH_COMPILING", 0)
    monkeypatch.delattr("decrement.models.lexis.tabulation.Bins")
    xr.testing.assert_allclose(tabulated(text, **keys)[0], expected, rtol=1e-10, atol=1e-9)


def test_the_first_edge_of_age_cuts_the_select_table_too():
    table, reconciliation = tabulated(
        "entry_age,exit_age,status\n39,42,D\n30,31,D", time={"select_period": 2}, grid={"age": [40]}
    )
    assert cells(table.select_exposure) == {(39, 1, "all"): 1}
    assert (
        reconciliation.counts.rows_outside_window,
        reconciliation.counts.events_outside_window,
    ) == (1, 1)
