"""Files in different classes, Lexis triangles, head counts, registers and financial years."""

from collections import Counter
from datetime import date, timedelta
from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest

import decrement
from decrement.config.loading import load_study
from decrement.errors import Refusal
from decrement.flows.runner import run
from decrement.inputs.cells.side_tables import read_side_table
from decrement.inputs.files import frames
from decrement.outputs.release.reading import read_manifest
from tests.inputs.cells.studies import flat, read, read_study, refused, study_in, warnings

REGISTER = 'tables = [{path = "d.csv", row_is_event = true}, {path = "p.csv"}]\n'
PEOPLE = "age,calendar,exposure | " + " | ".join(
    f"{age},{year},100" for age in ("0-59", "60+") for year in (2018, 2019, 2020)
)


def pair(folder, deaths, people, keys=""):
    for name, rows in (("d.csv", deaths), ("p.csv", people)):
        (folder / name).write_text(rows.replace(" | ", "\n") + "\n")
    return read_study(study_in(folder, keys, path='["d.csv", "p.csv"]'))


@pytest.mark.parametrize("seed", range(5))
def test_any_two_sets_of_classes_give_the_sums_of_single_years(tmp_path, seed):
    random = np.random.default_rng(seed)
    truth, edges, files = random.integers(1, 50, (2, 30)), [], []
    for role, figures in zip(("events", "exposure"), truth, strict=True):
        edges.append([0, *sorted(random.choice(range(1, 30), 12, replace=False))])
        rows = [f"{a} to under {b},{figures[a:b].sum()}" for a, b in pairwise(edges[-1])]
        last = f"{edges[-1][-1]}+,{figures[edges[-1][-1] :].sum()}"
        files.append(" | ".join([f"age,{role}", *rows, last]))
    table, _ = pair(tmp_path, *files)
    shared = sorted(set(edges[0]) & set(edges[1]))
    assert flat(table.age) == shared
    assert [flat(table.events), flat(table.exposure)] == np.add.reduceat(truth, shared, 1).tolist()


def test_bare_ages_are_read_file_by_file(tmp_path):
    deaths = "age,events | " + " | ".join(f"{age},1" for age in range(23))
    people = "age,exposure | " + " | ".join(f"{age},500" for age in range(0, 25, 5))
    table, _ = pair(tmp_path, deaths, people)
    assert (flat(table.events), flat(table.exposure)) == ([5, 5, 5, 5, 3], [500] * 5)
    table, _ = pair(tmp_path, deaths, people, "[grid]\nage = [0, 10]")
    assert flat(table.events) == [10, 13]


def test_a_shared_class_that_lacks_a_part_is_not_reported(tmp_path):
    deaths = "age,calendar,events | 0,2018,1 | 1,2018,2 | 2,2018,4 | 0,2019,8 | 2,2019,16"
    people = "age,calendar,exposure | 0-2,2018,99 | 0-2,2019,99"
    table, found = pair(tmp_path, deaths, people)
    assert (flat(table.events), found.counts.events_set_aside) == ([7, None], 24)
    assert flat(pair(tmp_path, deaths, people, 'absent = "zero"')[0].events) == [7, 24]


def test_ages_that_two_files_give_in_different_classes_are_refused(tmp_path):
    head = "age,calendar,events,exposure | "
    fine = head + "0-4,2018,1,10 | 5-9,2018,2,20"
    assert flat(pair(tmp_path, fine, head + "0-9,2019,4,40")[0].events) == [3, 4]
    with pytest.raises(Refusal, match=r"other rows give the events .* in other classes"):
        pair(tmp_path, fine, head + "0-9,2018,4,40")


def test_ax_is_counted_from_the_start_of_the_shared_class(tmp_path):
    deaths = "age,events,ax | 0,3,0.1 | 1-4,1,1.5"
    table, _ = pair(tmp_path, deaths, "age,exposure | 0-4,900")
    assert flat(table.ax) == pytest.approx([(3 * 0.1 + 2.5) / 4])


def test_triangles_are_added_and_one_alone_is_not_a_cell(tmp_path):
    deaths = (
        "age,calendar,born,events | 0,2000,2000,3 | 0,2000,1999,1 | 1,2000,1999,2 | 2+,2000,.,7"
    )
    people = "age,calendar,exposure | 0,2000,90 | 1,2000,80 | 2+,2000,70"
    assert flat(pair(tmp_path, deaths, people, 'columns.cohort = "born"')[0].events) == [4, None, 7]
    for extra, message in (("1990", "no triangle"), ("2000", "repeated")):
        with pytest.raises(Refusal, match=message):
            pair(tmp_path, f"{deaths} | 0,2000,{extra},1", people, 'columns.cohort = "born"')


@pytest.mark.parametrize(
    ("at", "years"),
    [
        ("start", ["2018", "2019-", "2019+", "2020"]),
        ("start", ["1 January 2018", "2019-01-01-", "2019-01-01+", "01.01.2020"]),
        ("end", ["31.12.2017", "2018-", "2018+", "2019-12-31"]),
    ],
)
def test_exposure_is_the_mean_of_the_counts_on_the_same_side_of_a_border(tmp_path, at, years):
    counts = zip(years, (100, 110, 200, 220), strict=True)
    people = "age,calendar,exposure | " + " | ".join(f"0+,{year},{n}" for year, n in counts)
    deaths = "age,calendar,events | 0+,2018,1 | 0+,2019,2"
    table, found = pair(tmp_path, deaths, people, f'population_at = "{at}"')
    assert (flat(table.calendar), flat(table.exposure)) == ([2018, 2019], [105, 210])
    assert (found.counts.rows_used, warnings(found)) == (6, "")
    with pytest.raises(Refusal, match=r"marks a head count.*population_at"):
        pair(tmp_path, deaths, people)


def test_a_year_with_one_end_is_left_out_with_its_place_and_its_mend(tmp_path):
    rows = "age,calendar,events,exposure | 0+,2018,1,100 | 0+,2019,2,120 | 0+,2020,4,160"
    table, found = read(tmp_path, rows, 'population_at = "start"\n[grid]\ncalendar = "pooled"')
    assert (flat(table.events), flat(table.exposure)) == ([3], [110 + 140])
    assert found.counts.events_outside_window == 4
    assert "t.csv, line 4: 1 year (2020)" in warnings(found)
    assert "end = 2019-12-31" in warnings(found)
    assert "no period has a head count at both ends" in refused(
        tmp_path, rows.rsplit(" | ", 2)[0], 'population_at = "end"'
    )


def test_a_cell_with_one_end_has_no_exposure_unless_absent_is_zero(tmp_path):
    deaths = "age,calendar,events | 0,2018,1 | 1,2018,1"
    people = "age,calendar,exposure | 0,2018,10 | 1,2018,4 | 0,2019,20"
    table, found = pair(tmp_path, deaths, people, 'population_at = "start"')
    assert flat(table.exposure) == [15, None]
    assert "p.csv, line 3: a head count is at only one end of the year in 1 cell" in warnings(found)
    table, _ = pair(tmp_path, deaths, people, 'population_at = "start"\nabsent = "zero"')
    assert flat(table.exposure) == [15, 2]


def test_yearly_head_counts_serve_deaths_by_period(tmp_path):
    people = "age,calendar,exposure | 0+,2018,100 | 0+,2019,120 | 0+,2020,160"
    table, _ = pair(
        tmp_path, "age,calendar,events | 0+,2018-2019,5", people, 'population_at="start"'
    )
    assert (flat(table.events), flat(table.exposure)) == ([5], [250])


@pytest.mark.parametrize(
    ("labels", "starts", "widths"),
    [
        (["2018/19"], [2018], [1]),
        (["FY2018-19", "FY2019-20"], [2018, 2019], [1, 1]),
        (["1999/2000", "2000/2001"], [1999, 2000], [1, 1]),
        (["2005-2010", "2010-2015", "2020-2025"], [2005, 2010, 2015, 2020], [5] * 4),
        (["2016-2017", "2018-2019"], [2016, 2018], [2, 2]),
    ],
)
def test_financial_years_and_periods_that_touch_stop_short(tmp_path, labels, starts, widths):
    rows = "age,calendar,events,exposure | " + " | ".join(f"0+,{text},1,90" for text in labels)
    table, _ = read(tmp_path, rows)
    assert (flat(table.calendar), flat(table.calendar_width)) == (starts, widths)


def test_a_register_read_in_parts_gives_the_counts_of_a_plain_loop(monkeypatch):
    monkeypatch.setattr(frames, "PART_ROWS", 70)
    random = np.random.default_rng(3)
    born = [date(1950, 1, 1) + timedelta(int(n)) for n in random.integers(0, 4000, 300)]
    died = [date(2018, 1, 1) + timedelta(int(n)) for n in random.integers(0, 730, 300)]
    born[:2], died[:2] = [date(1958, 5, 5)] * 2, [date(2018, 5, 4), date(2018, 5, 5)]
    sex, code, paid = (random.choice(x, 300) for x in (["F", "M"], ["C50", "C61", "I21"], [2, 7]))
    deaths = pd.DataFrame({"birth": born, "exit": died, "sex": sex, "cause": code, "paid": paid})
    cells = list(product(["55-59", "60+"], [2018, 2019, 2020], "FM"))
    people = pd.DataFrame(cells, columns=["age", "calendar", "sex"]).assign(exposure=900, sums=5000)
    table = decrement.tabulate(
        [deaths, people],
        kind="exposures",
        columns={"group": "sex", "events_amount": "paid", "exposure_amount": "sums"},
        causes={"cancer": ["C00-C97"], "other": ["*"]},
        tables=[{"path": deaths, "row_is_event": True}, {"path": people, "population_at": "start"}],
    )
    sums = {name: Counter() for name in ("events", "events_amount", "events_amount_squared")}
    for b, d, s, c, n in zip(born, died, sex, code, paid, strict=True):
        age = d.year - b.year - ((d.month, d.day) < (b.month, b.day))
        for power, counter in enumerate(sums.values()):
            counter[age >= 60, d.year, c[0], s] += n**power
    for name, counter in sums.items():
        expected = [counter[key] for key in product([False, True], [2018, 2019], "CI", "FM")]
        assert flat(table[name]) == expected
    assert table.attrs["rows_used"] == 300 + len(cells)


def test_a_register_has_zeros_only_in_the_years_that_it_spans(tmp_path):
    people = PEOPLE + " | 0-59,2021,100 | 60+,2021,100"
    table, _ = pair(tmp_path, "age,calendar | 61.5,2018 | 61,2018 | 5,2020", people, REGISTER)
    assert flat(table.events) == [0, 0, 1, None, 2, 0, 0, None]


def test_rows_that_a_filter_passes_over_count_towards_the_span(tmp_path):
    deaths = "age,exit,place | 61,2018-05-05,home | 61,2019-05-05,abroad"
    table, found = pair(tmp_path, deaths, PEOPLE, REGISTER + 'only.place = "home"')
    assert flat(table.events.sel(age=60)) == [1, 0, None]
    assert "pass over every row of 2019" in warnings(found)


def test_a_register_beyond_the_ages_of_the_exposure_is_given_its_mend(tmp_path):
    files = "age,calendar | 38,2018 | 70,2018", "age,calendar,exposure | 40+,2018,90"
    assert "start age under [grid] at 40" in warnings(pair(tmp_path, *files, REGISTER)[1])
    table, found = pair(tmp_path, *files, REGISTER + "[grid]\nage = [40]")
    assert (flat(table.events), found.counts.rows_outside_window, warnings(found)) == ([1], 1, "")


def test_keys_that_are_missing_or_misplaced_are_named(tmp_path):
    deaths = "age,calendar | 61,2018"
    misplaced = REGISTER.replace("true", 'true, population_at = "end"')
    for keys, mend in (("", "set row_is_event = true"), (misplaced, "Move it to the entry")):
        with pytest.raises(Refusal, match=mend):
            pair(tmp_path, deaths, PEOPLE, keys)


def test_a_standard_may_be_a_register_with_head_counts(tmp_path):
    keys = REGISTER + 'population_at = "end"'
    pair(tmp_path, "age,calendar | 61,2018 | 61,2019 | 62,2019 | 3,2020", PEOPLE, keys)
    table, _ = read_side_table(study_in(tmp_path, keys).input, ["rate", "q_independent"])
    assert (flat(table.calendar), flat(table.rate)) == ([2019, 2020], [0, 0.01, 0.02, 0])


def test_each_register_spans_its_own_years(tmp_path):
    (tmp_path / "l.csv").write_text("age,calendar\n70,2020\n")
    keys = """tables = [
        {path = "d.csv", row_is_event = true, labels.cause = "death"},
        {path = "l.csv", row_is_event = true, labels.cause = "lapse"},
        {path = "p.csv"}]"""
    table, _ = pair(tmp_path, "age,calendar | 61,2018 | 61,2020", PEOPLE, keys)
    assert flat(table.events.sel(age=60)) == [1, None, 0, None, 1, 1]


def test_a_registers_bad_rows_are_each_named_and_spoil_no_cell(tmp_path):
    deaths = (
        "birth,exit,cause | 1950-01-01,2018-06-01,a | 1950-01-01,2018-06-01,x | ,2018-06-01,a | "
        "1950-01-01,2018-06-02,x | 2019-01-01,2018-06-01,a | 1950-01-01,soon,a | ,2018-07-01,a"
    )
    causes = '[causes]\ndeath = ["a"]'
    with pytest.raises(Refusal, match=r'line 3: cause "x" is unknown \(and 1 more row\)'):
        pair(tmp_path, deaths, PEOPLE, REGISTER + causes)
    table, found = pair(tmp_path, deaths, PEOPLE, f'{REGISTER}on_bad_row = "set-aside"\n{causes}')
    assert flat(table.events.sel(calendar=2018)) == [0, 1]
    assert {rows.reason: rows.runs for rows in found.set_aside} == {
        "a code that is in no cause": [(3, 3), (5, 5)],
        "age not stated": [(4, 4), (8, 8)],
        "exit before birth": [(6, 6)],
        "unreadable exit": [(7, 7)],
    }
    assert (found.counts.events_read, found.counts.rows_set_aside) == (7, 6)


def test_a_register_counts_ages_on_the_studys_basis(tmp_path):
    deaths = "birth,exit | 1958-10-01,2018-06-01"
    for basis, expected in (("last", [1, 0]), ("nearest", [0, 1])):
        table, _ = pair(tmp_path, deaths, PEOPLE, f'{REGISTER}[time]\nage_basis = "{basis}"')
        assert flat(table.events.sel(calendar=2018)) == expected


def test_a_register_that_stops_within_a_year_is_questioned(tmp_path):
    days = (date(2018, 1, 1) + timedelta(n) for n in range(0, 500, 5))
    deaths = "age,exit | " + " | ".join(f"70,{day}" for day in days)
    said = warnings(pair(tmp_path, deaths, PEOPLE, REGISTER)[1])
    assert "d.csv stops early in 2019" in said
    assert "starts late" not in said
    period = "age,calendar,exposure | 0+,2018-2019,9000"
    assert "stops early" in warnings(pair(tmp_path, deaths, period, REGISTER)[1])


@pytest.mark.parametrize("suppress", [False, True])
def test_a_release_with_suppression_holds_no_count_of_a_registers_rows(tmp_path, suppress):
    pair(tmp_path, "age,calendar | 61,2018 | 61,2020", PEOPLE, REGISTER)
    publish = "[publish]\nformats = []\n" + "suppress_below = 5\n" * suppress
    (study := tmp_path / "s.toml").write_text(f'[input]\nkind = "exposures"\n{REGISTER}{publish}')
    counts = read_manifest(run(load_study(study), tmp_path / "out", direct=True).release)["counts"]
    assert (set(counts.values()) == {None}) == suppress


def test_a_filter_that_one_file_cannot_heed_is_questioned(tmp_path):
    deaths, people = "age,region,cause,events | 60,N,a,1 | 60,S,b,5", "age,exposure | 60,600"
    found = pair(tmp_path, deaths, people, 'only = {region = "N"}')[1]
    assert 'p.csv has no "region"' in warnings(found)
    own = 'tables = [{path = "d.csv", only = {region = "N"}}, {path = "p.csv"}]'
    for keys in (own, 'only = {cause = "a"}'):
        assert not warnings(pair(tmp_path, deaths, people, keys)[1])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('row_is_event = true, columns.events = "n"', 'its column "n" would not be read'),
        ('columns = {events = "n", ax = "a"}', 'no column "a"'),
    ],
)
def test_a_column_listed_for_one_table_is_never_passed_over(tmp_path, keys, message):
    tables = f'tables = [{{path = "d.csv", {keys}}}, {{path = "p.csv"}}]'
    with pytest.raises(Refusal, match=message):
        pair(tmp_path, "age,n | 60,4", "age,exposure | 60,600", tables)
