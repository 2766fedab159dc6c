"""Standards, factors and scales in the layouts in which they are published."""

from math import exp, inf

import pytest
import xarray as xr

from decrement.config.input import TableSource
from decrement.errors import Refusal
from decrement.inputs.cells.side_tables import read_side_table
from tests.inputs.cells.studies import flat, read, warnings

STANDARD = ("rate", "q_independent")
LAST = ("calendar", "cause", "group")


def saved(folder, rows, name="t.csv"):
    (folder / name).write_text(rows.replace(" | ", "\n") + "\n")
    return str(folder / name)


def side(folder, rows, roles=STANDARD, **keys):
    return read_side_table(TableSource(path=saved(folder, rows), **keys), roles)


@pytest.mark.parametrize(
    ("rows", "columns"),
    [
        ("duration,rate | 0,.3 | 1-4,.2 | 5+,.1", {}),
        ("duration,rate | 0,.3 | 1-4,.2 | Ultimate,.1", {}),
        ("Policy Year,rate | 6+,.1 | 1,.3 | 2-5,.2", {}),
        ("duration,rate | 1,.3 | 2-5,.2 | 6+,.1", {"policy_year": "duration"}),
        ("age,rate | 0,.3 | 1-4,.2 | 5+,.1", {"duration": "age"}),
        ("name,1,2-5,6+ | lapse,.3,.2,.1", {"rate": "{policy_year}"}),
        ("duration,events,exposure | 0,3,10 | 1-4,4,20 | 5+,1,10", {}),
    ],
)
def test_durations_are_counted_from_0_however_they_are_written(tmp_path, rows, columns):
    table, found = side(tmp_path, rows, columns=columns)
    assert table.rate.dims == ("duration", *LAST)
    assert (flat(table.duration), flat(table.duration_width)) == ([0, 1, 5], [1, 4, inf])
    assert flat(table.rate) == [0.3, 0.2, 0.1]
    assert not warnings(found)


def test_durations_that_start_at_1_are_questioned(tmp_path):
    assert "policy_year" in warnings(side(tmp_path, "duration,rate | 1,.3 | 2,.2")[1])


def test_each_figure_keeps_its_age_duration_year_and_group(tmp_path):
    cells = [(a, d, y, g) for a in (60, 61) for d in (0, 1, 2) for y in (7, 8) for g in (1, 2)]
    rows = " | ".join(f"{a},{d},200{y},{g},{a}{d}{y}{g}" for a, d, y, g in reversed(cells))
    table, _ = side(tmp_path, f"age,duration,calendar,group,rate | {rows}")
    assert table.rate.dims == ("age", "duration", *LAST)
    assert flat(table.rate) == [int(f"{a}{d}{y}{g}") for a, d, y, g in cells]


@pytest.mark.parametrize(
    ("rows", "columns"),
    [
        ("issue_age,0,1,2+ | 40,.1,.2,.5 | 41,.3,.4,.6", {"rate": "{duration}"}),
        ("x,y1,y2,Ult. | 40,.1,.2,.5 | 41,.3,.4,.6", {"rate": "y{policy_year}", "issue_age": "x"}),
        ("issue_age,1,2,ultimate,age | 40,.1,.2,.5,42 | 41,.3,.4,.6,43", {"rate": "{policy_year}"}),
        (
            "issue_age,policy_year,rate | 40,1,.1 | 40,2,.2 | 40,3+,.5 | 41,1,.3 | 41,2,.4"
            " | 41,3+,.6",
            {},
        ),
        (
            "issue_age,duration,age,rate | 40,0,40,.1 | 40,1,41,.2 | 41,0,41,.3 | 41,1,42,.4"
            " | ,,42,.5 | ,ultimate,43,.6",
            {},
        ),
    ],
)
def test_the_last_duration_of_a_select_table_gives_its_ultimate_rates(tmp_path, rows, columns):
    table, _ = side(tmp_path, rows, columns=columns)
    assert table.select_rate.dims == ("entry_age", "duration", "cause", "group")
    assert (flat(table.entry_age), flat(table.duration)) == ([40, 41], [0, 1])
    assert flat(table.select_rate) == [0.1, 0.2, 0.3, 0.4]
    assert (flat(table.age), flat(table.rate)) == ([42, 43], [0.5, 0.6])


def test_a_group_with_a_shorter_select_period_goes_on_with_its_ultimate_rates(tmp_path):
    files = [
        saved(tmp_path, "issue_age,duration,sex,rate | 40,0,F,.1 | 40,0,M,.2 | 40,1,M,.3", "s.csv"),
        saved(tmp_path, "age,sex,rate | 41,F,.4 | 42,F,.5 | 42,M,.6", "u.csv"),
    ]
    table, _ = read_side_table(TableSource(tables=files, columns={"group": "sex"}), STANDARD)
    assert flat(table.sex) == ["F", "M"]
    assert flat(table.select_rate) == [0.1, 0.2, 0.4, 0.3]
    assert flat(table.rate) == [0.4, None, 0.5, 0.6]


def test_a_class_of_issue_ages_keeps_its_own_open_duration(tmp_path):
    rows = "issue_age,0,1+ | 20-39,.2,.1 | 40+,.08,.04"
    table, _ = side(tmp_path, rows, columns={"rate": "{duration}"})
    assert list(table.data_vars) == ["select_rate"]
    assert (flat(table.entry_age_width), flat(table.duration_width)) == ([20, inf], [1, inf])


def test_a_dataset_may_have_a_dimension_of_durations():
    data = xr.Dataset({"rate": (("duration", "age"), [[0.1, 0.2], [0.3, 0.4]])})
    source = TableSource(path=data.assign_coords(duration=[0, 1], age=[50, 51]))
    table, _ = read_side_table(source, STANDARD)
    assert flat(table.rate.sel(duration=1)) == [0.3, 0.4]


def test_events_and_exposure_may_stand_in_two_files_and_yield_to_a_rate(tmp_path):
    files = [
        saved(tmp_path, "age,cause,events | 60,a,1 | 60,b,3 | 61,a,0 | 61,b,0", "d.csv"),
        saved(tmp_path, "age,exposure | 60,10 | 61,0", "e.csv"),
    ]
    table, _ = read_side_table(TableSource(tables=files), STANDARD)
    assert flat(table.rate) == [0.1, 0.3, None, None]
    assert flat(side(tmp_path, "age,events,exposure,rate | 60,1,10,.5")[0].rate) == [0.5]


def test_factors_need_no_clock_and_improvements_may_be_negative(tmp_path):
    table, _ = side(tmp_path, "group,factor | F,.9 | M,1.2", ["factor"])
    assert (table.factor.dims, flat(table.factor)) == (LAST, [0.9, 1.2])
    rows, columns = "age,2020,2021 | 60,1.5,-0.5", {"improvement": "{calendar}"}
    table, _ = side(tmp_path, rows, ["improvement"], columns=columns, per=100)
    assert flat(table.improvement) == [0.015, -0.005]
    assert "per = 100" in warnings(side(tmp_path, "age,factor | 60,85", ["factor"])[1])


@pytest.mark.parametrize(
    ("rows", "keys"),
    [
        ("age,duration,issue_age,factor,events,rate | 60,long,x,2,1,.1 | 61,3.5,y,2,1,.2", {}),
        ("age,policy_year,rate | 60,0,.1 | 61,0,.2", {}),
        ("duration,rate | 60,.1 | 61,.2", {"columns": {"age": "duration"}}),
        ("age,duration,rate | 60,0,.1 | 60,1,.5 | 61,0,.2", {"only": {"duration": "0"}}),
        ("age,duration,rate | 60,short,.1 | 61,short,.2", {"columns": {"group": "duration"}}),
    ],
)
def test_a_table_by_age_stays_one_beside_a_column_with_a_clocks_name(tmp_path, rows, keys):
    table, _ = side(tmp_path, rows, **keys)
    assert table.rate.dims == ("age", *LAST)
    assert (flat(table.age), flat(table.rate)) == ([60, 61], [0.1, 0.2])


def test_the_studys_own_input_has_no_such_clocks(tmp_path):
    rows = "age,duration,events,exposure | 60,0,1,10 | 60,1,2,10"
    table, _ = read(tmp_path, rows, 'columns.group = "duration"')
    assert flat(table.group) == ["0", "1"]
    with pytest.raises(Refusal, match="duration under columns is no role"):
        read(tmp_path, rows, 'columns.duration = "duration"')


@pytest.mark.parametrize(
    ("rows", "roles", "words"),
    [
        ("policy_year,rate | 0,.1 | 1,.2", STANDARD, "line 2: .* before the first policy year"),
        ("duration,rate | 0,.1 | 0.5,.2", STANDARD, 'line 3: duration "0.5" is no whole year'),
        ("duration,rate | soon,.1", STANDARD, "no whole year"),
        ("duration,rate | 0,.1 | 0,.2", STANDARD, 'cell duration "0" is repeated'),
        ("issue_age,rate | 40,.1", STANDARD, "no duration or policy_year"),
        ("issue_age,0,1 | 40,.1,.2", STANDARD, "{duration}"),
        ("issue_age,duration,q_independent | 40,0,7", STANDARD, "line 2: .* outside 0 to 1"),
        ("age,events | 60,1", STANDARD, "no column"),
        ("issue_age,duration,factor | 40,0,.5", ["factor"], "by age at issue"),
        ("age,factor | 60,-1", ["factor"], "negative"),
        ("age,improvement | 60,1.5", ["improvement"], "per = 100"),
        ("duration,population | 0,10", ["population"], 'no column "age"'),
        ("age,duration,rate | 20,0,.1 | 20,1,.2", ["rate"], "repeated"),
    ],
)
def test_a_side_table_that_cannot_be_meant_is_refused(tmp_path, rows, roles, words):
    with pytest.raises(Refusal, match=words):
        side(tmp_path, rows, roles)


@pytest.mark.parametrize(
    ("rows", "columns", "q"),
    [
        ("age,l | 60,1000 | 61,900 | 62,450", {"lx": "l"}, [0.1, 0.5, None]),
        ("age,q | 60-61,.19 | 62-63,.75", {"nqx": "q"}, [0.1, 0.5]),
        ("age,l,e | 60,1000,9 | 61,900,4", {"lx": "l", "ex": "e"}, [0.1, 1 - exp(-1 / 4)]),
    ],
)
def test_a_published_life_table_serves_as_a_standard(tmp_path, rows, columns, q):
    table, _ = side(tmp_path, rows, columns=columns)
    assert flat(table.q_independent) == pytest.approx(q)


def test_survivors_are_not_read_along_the_ages_of_a_select_table(tmp_path):
    with pytest.raises(Refusal, match="repeated"):
        side(tmp_path, "age,duration,l | 60,0,99 | 60,1,98 | 61,0,97", columns={"lx": "l"})


def test_a_repeated_cell_is_mended_under_the_side_tables_own_columns(tmp_path):
    with pytest.raises(Refusal, match=r'for this table, as in .* columns.group = "sex"'):
        side(tmp_path, "age,sex,rate | 60,F,.1 | 60,M,.2")


def test_a_population_of_unstated_age_is_not_dropped_in_silence(tmp_path):
    _, found = side(tmp_path, "age,population | 0-59,70 | 60+,20 | unknown,10", ["population"])
    assert "line 4: the population of unstated age is in no class" in warnings(found)
