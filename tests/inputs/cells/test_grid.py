import random
from math import inf

import pytest

from tests.inputs.cells.studies import flat, read, refused, warnings

ASIDE = 'on_bad_row = "set-aside"\n'


def by_age(labels):
    return "age,events,exposure | " + " | ".join(f"{label},1,10" for label in labels.split())


@pytest.mark.parametrize(
    ("labels", "lower", "width"),
    [
        ("60", [60], [1]),
        ("60 61 63", [60, 61, 62, 63], [1, 1, 1, 1]),
        ("60 62 65", [60, 61, 62, 63, 64, 65], [1] * 6),
        ("0 1 5 10", [0, 1, 5, 10], [1, 4, 5, inf]),
        ("0 1 5 15 25+", [0, 1, 5, 15, 25], [1, 4, 10, 10, inf]),
        ("0 1 5 10 20 25", [0, 1, 5, 10, 15, 20, 25], [1, 4, 5, 5, 5, 5, inf]),
        ("40 50 60", [40, 50, 60], [10, 10, inf]),
        ("60 65 75", [60, 65, 70, 75], [5, 5, 5, inf]),
        ("0 1-4 5-9", [0, 1, 5], [1, 4, 5]),
        ("60-64 75-79", [60, 65, 70, 75], [5, 5, 5, 5]),
        ("0-1 1-5 5-10 10+", [0, 1, 5, 10], [1, 4, 5, inf]),
        ("80-84 85-999", [80, 85], [5, inf]),
    ],
)
def test_the_ages_have_no_holes_and_only_those_in_the_file_are_reported(
    tmp_path, labels, lower, width
):
    table, _ = read(tmp_path, by_age(labels))
    assert (flat(table.age), flat(table.age_width)) == (lower, width)
    assert int(table.events.count()) == int(table.exposure.count()) == len(labels.split())


def test_a_key_says_what_bare_ages_are(tmp_path):
    assert read(tmp_path, by_age("60 65"), 'bare_ages = "single-years"')[0].sizes["age"] == 6
    table, _ = read(tmp_path, by_age("0 1 2 5 10"), 'bare_ages = "lower-edges"')
    assert flat(table.age_width) == [1, 1, 3, 5, inf]


def test_a_year_between_two_others_is_there_and_not_reported(tmp_path):
    table, reconciliation = read(
        tmp_path, "age,calendar,events,exposure | 60,2012,2,9 | 60,2010,1,9"
    )
    assert flat(table.calendar) == [2010, 2011, 2012]
    assert flat(table.events) == [1, None, 2]
    assert '"2011"' in warnings(reconciliation)


def test_the_four_states_of_a_cell_stay_distinct(tmp_path):
    table, _ = read(tmp_path, "age,events,exposure | 60,,: | 61,0,0 | 62,0,5 | 63,2,0 | 64,<5,9")
    assert flat(table.events) == [None, 0, 0, 2, None]
    assert flat(table.exposure) == [None, 0, 5, 0, 9]


def test_a_cause_with_no_row_is_not_reported_unless_the_study_says_zero(tmp_path):
    rows = "age,cause,events,exposure | 60,a,1,10 | 60,b,2,10 | 61,a,3,20 | 63,a,,30"
    table, reconciliation = read(tmp_path, rows)
    assert flat(table.events) == [1, 2, 3, None, None, None, None, None]
    assert 'absent = "zero"' in warnings(reconciliation)
    table, _ = read(tmp_path, rows, 'absent = "zero"')
    assert flat(table.events) == [1, 2, 3, 0, 0, 0, None, 0]
    assert flat(table.exposure) == [10, 20, 0, 30]


def test_row_order_changes_nothing(tmp_path):
    chance = random.Random(2)
    rows = [
        f"{age},{year},{cause},{sex},{land},{chance.randrange(9)},{age + year}"
        for age in (0, 1, 5, 10)
        for year in (2000, 2002)
        for cause in "ba"
        for sex, land in (("m", "NA"), ("f", "01"), ("f", "1"))
    ]
    tables = []
    for _ in range(3):
        chance.shuffle(rows)
        text = "\n".join(["age,calendar,cause,sex,land,events,exposure", *rows])
        tables.append(read(tmp_path, text, 'columns.group = ["sex", "land"]')[0])
    assert all(table.identical(tables[0]) for table in tables)
    assert flat(tables[0].group) == ["f / 01", "f / 1", "m / NA"]
    assert flat(tables[0].cause) == ["a", "b"]
    for row in rows:
        age, year, cause, sex, land, events, exposure = row.split(",")
        cell = tables[0].sel(age=int(age), calendar=int(year), cause=cause, group=f"{sex} / {land}")
        assert (cell.events, cell.exposure) == (int(events), int(exposure))


def test_every_kind_of_fault_is_named_in_one_refusal(tmp_path):
    message = refused(
        tmp_path,
        "age,events,exposure,sex | 0,1,9,m | 1-4,1,9,m | 0-4,2,18,m | 5,-1,9,m | 6,1,lots,m"
        " | 7,1,9,m | 7,1,9,f | 140,1,9,m | old,1,9,m",
    )
    for words in (
        't.csv, line 4: age "0-4" overlaps "0"',
        'line 5: events -1 at age "5" is negative',
        'line 6: exposure "lots" is no number',
        'line 7: the cell age "7" is repeated on line 8',
        '"sex"',
        'line 9: age "140" is above 130',
        'line 10: age "old" is no age',
    ):
        assert words in message


def test_cells_set_aside_are_not_reported_and_are_counted(tmp_path):
    rows = "age,events,exposure | 60,1,9 | 61,2,-9 | 62,3,9 | 62,4,9 | 63,5,9 | 200,6,9"
    table, reconciliation = read(tmp_path, rows, ASIDE)
    assert flat(table.events) == [1, None, None, 5]
    assert flat(table.exposure) == [9, None, None, 9]
    assert (reconciliation.counts.rows_set_aside, reconciliation.counts.events_set_aside) == (4, 15)
    assert {each.reason: each.runs for each in reconciliation.set_aside} == {
        "exposure is negative": [(3, 3)],
        "repeated cell": [(4, 5)],
        "impossible age": [(7, 7)],
    }


@pytest.mark.parametrize("bad_row", ["60,y,-2,9", "sixty,y,2,9"])
@pytest.mark.parametrize("absent", ["zero", "not-reported"])
def test_a_sum_that_lacks_a_row_set_aside_is_not_reported(tmp_path, bad_row, absent):
    rows = f"age,cause,events,exposure | 60,x,1,9 | {bad_row} | 61,x,3,9 | 61,y,4,9"
    table, _ = read(tmp_path, rows, f'{ASIDE}absent = "{absent}"\n[causes]\nall = ["x", "y"]')
    assert flat(table.events) == [None, 7]


def test_exposure_is_counted_once_and_must_agree_between_causes(tmp_path):
    head = "age,cause,events,exposure | 60,a,1,100 | 60,b,2,"
    assert flat(read(tmp_path, head + "100")[0].exposure) == [100]
    assert flat(read(tmp_path, head)[0].exposure) == [100]
    assert 'exposure at age "60" is 100, but 250 on line 3' in refused(tmp_path, head + "250")


def test_an_ax_longer_than_its_class_is_refused(tmp_path):
    head = "age,events,exposure,ax | 5+,1,9,40 | 0-4,1,9,"
    assert flat(read(tmp_path, head + "1.5")[0].ax) == [1.5, 40]
    assert "ax 6 at" in refused(tmp_path, head + "6")


def test_unstated_ages_are_reported_and_spread_on_request(tmp_path):
    rows = (
        "age,cause,events,exposure | 60,a,1,9 | 61,a,3,9 | 60,b,0,9 | 61,b,0,9"
        " | Not stated,a,8, | Not stated,b,4,"
    )
    table, reconciliation = read(tmp_path, rows)
    assert flat(table.events) == [1, 0, 3, 0]
    assert (reconciliation.counts.rows_set_aside, reconciliation.counts.events_set_aside) == (2, 12)
    assert "12 events of unstated age" in warnings(reconciliation)
    table, reconciliation = read(tmp_path, rows, 'unstated_age = "spread"')
    assert flat(table.events) == [3, 1, 9, 3]
    assert reconciliation.counts.rows_used == 6


def test_rows_and_events_outside_the_grid_and_window_are_counted(tmp_path):
    rows = "age,calendar,events,exposure | 59,2001,1,9 | 60,2001,2,9 | 60,2000,4,9 | 61,2001,8,9"
    table, reconciliation = read(tmp_path, rows, "[grid]\nage = [60]\n[time]\nstart = 2001-01-01")
    assert flat(table.events) == [10]
    assert (
        reconciliation.counts.rows_outside_window,
        reconciliation.counts.events_outside_window,
    ) == (2, 5)


def test_events_in_a_sum_with_an_unreported_part_are_counted_as_set_aside(tmp_path):
    _, reconciliation = read(tmp_path, by_age("60 61 63 64"), "[grid]\nage = [60, 62]")
    assert reconciliation.counts.events_set_aside == 2
    assert "another part is not reported" in warnings(reconciliation)


def test_a_policy_number_as_group_is_refused(tmp_path):
    rows = "\n".join(f"60,P{number},0,1" for number in range(10_001))
    assert "identifier" in refused(tmp_path, "age,group,events,exposure\n" + rows)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("age,deaths,exposure | 60,1,9", 'no column "events"'),
        ("Alter,events,exposure | 60,1,9", 'no column "age"'),
        ("age,events,exposure | old,1,9", '"old" is no age'),
        ("age,calendar,events,exposure | 60,soon,1,9", '"soon" is no year'),
        ("age,group,events,exposure | 60,,1,9 | 61,a,1,9", "group is blank"),
        ("age,cause,events,exposure | 60,,1,9", "cause is blank"),
        ("age,calendar,events,exposure | 1,2016-2018,1,9 | 1,2017-2019,1,9", "overlaps"),
    ],
)
def test_a_file_that_cannot_be_placed_says_why(tmp_path, rows, words):
    assert words in refused(tmp_path, rows)


def test_labels_that_differ_only_in_case_are_kept_apart_with_a_warning(tmp_path):
    table, reconciliation = read(tmp_path, "age,group,events,exposure | 60,male,1,9 | 60,Male,2,9")
    assert flat(table.group) == ["Male", "male"]
    assert "kept apart" in warnings(reconciliation)


def test_a_class_of_the_grid_that_reaches_past_the_input_is_warned_of(tmp_path):
    table, reconciliation = read(tmp_path, by_age("18 19 20"), "[grid]\nage = [15, 20]")
    assert flat(table.events) == [2, 1]
    assert 'only some of the ages of "15-19"' in warnings(reconciliation)
