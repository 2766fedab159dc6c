import numpy as np
import pandas as pd
import pytest
import xarray as xr
import xlsxwriter

from decrement.config.source import Source
from decrement.config.study import Study
from decrement.datasets.netcdf import write_netcdf
from decrement.errors import Refusal
from decrement.inputs.cells.side_tables import read_side_table
from tests.inputs.cells.studies import flat, read, read_study, refused, study_in


def workbook(path, **sheets):
    with xlsxwriter.Workbook(path) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for place, row in enumerate(rows):
                sheet.write_row(place, 0, row)


def holding(folder, data, keys="", kind="exposures"):
    study = study_in(folder, keys, kind)
    source = study.input.model_copy(update={"path": Source(path=data).path})
    return read_study(study.model_copy(update={"input": source}))[0]


def test_sexes_across_the_columns_are_found_by_a_pattern(tmp_path):
    table, reconciliation = read(
        tmp_path,
        "age,Deaths_m,Deaths_f,Deaths_total,pop m,pop f | 60,1,2,3,10,20 | 61,3,4,7,30,40",
        'columns = {events = "deaths {sex}", exposure = "pop {sex}"}',
    )
    assert flat(table.sex) == ["f", "m"]
    assert (flat(table.events), flat(table.exposure)) == ([2, 1, 4, 3], [20, 10, 40, 30])
    assert (reconciliation.counts.rows_read, reconciliation.counts.events_read) == (2, 10)


def test_causes_across_the_columns_share_one_exposure(tmp_path):
    rows = "age,exposure,lapse,death | 60,100,5,1"
    table, _ = read(tmp_path, rows, 'columns.events = "{cause}"')
    assert (flat(table.cause), flat(table.events)) == (["death", "lapse"], [1, 5])
    assert flat(table.exposure) == [100]


def test_one_bad_figure_of_a_wide_row_spoils_only_its_own_cell(tmp_path):
    keys = 'columns.rate = "{calendar}"\non_bad_row = "set-aside"'
    table, _ = read(
        tmp_path, "age,2000,2001,note | 60,0.5,-1,a | 61,0.6,0.7,b", keys, "probabilities"
    )
    assert flat(table.rate) == [0.5, None, 0.6, 0.7]


def test_events_and_exposure_may_be_in_separate_files(tmp_path):
    (tmp_path / "d.csv").write_text("age,cause,events\n60,a,1\n60,b,2\n61,a,3\n61,b,4\n")
    (tmp_path / "p.csv").write_text("age,exposure\n61,20\n60,10\n")
    table, reconciliation = read_study(study_in(tmp_path, path='["d.csv", "p.csv"]'))
    assert (flat(table.events), flat(table.exposure)) == ([1, 2, 3, 4], [10, 20])
    assert reconciliation.counts.rows_read == 6


def test_exposure_with_no_year_is_not_taken_for_every_year(tmp_path):
    (tmp_path / "d.csv").write_text("age,calendar,events\n60,2000,1\n")
    (tmp_path / "p.csv").write_text("age,exposure\n60,10\n")
    with pytest.raises(Refusal, match=r"d\.csv has a calendar, but p\.csv has none"):
        read_study(study_in(tmp_path, path='"?.csv"'))


def test_the_files_of_all_tables_are_in_the_path_and_the_study_survives_a_round_trip(tmp_path):
    (tmp_path / "d.csv").write_text("year,0-4,5+\n2000,1,2\n")
    (tmp_path / "p.csv").write_text("year,0-4,5+\n2000,10,20\n")
    keys = """
        columns.calendar = "year"
        tables = [
            {path = "d.csv", columns.events = "{age}"},
            {path = "p.csv", columns.exposure = "{age}"},
        ]
    """
    study = study_in(tmp_path, keys, path="")
    assert study.input.path == ("d.csv", "p.csv")
    again = Study.model_validate(study.model_dump(mode="json"), context={"folder": tmp_path})
    assert flat(read_study(again)[0].exposure) == [10, 20]


def test_ages_across_blocks_of_sexes_on_separate_sheets(tmp_path):
    def block(*figures):
        header = ["Year", "0–4", "5+", "Missing", "Total"]
        rows = [
            [year, *figures[:3], sum(figures[:3]), "", year, *figures[3:], sum(figures[3:])]
            for year in (2015, 2016)
        ]
        return [["A title"], [], ["Males", *[""] * 5, "Females"], [*header, "", *header], *rows]

    workbook(
        tmp_path / "t.xlsx", Deaths=block(1, 3, 4, 5, 6, 0), People=block(10, 20, 0, 30, 40, 0)
    )
    keys = """
        columns.calendar = "Year"
        labels.sex = "{above}"
        unstated_age = "spread"
        tables = [
            {sheet = "Deaths", columns.events = "{age}"},
            {sheet = "People", columns.exposure = "{age}"},
        ]
    """
    table = read_study(study_in(tmp_path, keys, path='"t.xlsx"'))[0].sel(calendar=2016)
    assert flat(table.sex) == ["Females", "Males"]
    assert (flat(table.events), flat(table.exposure)) == ([5, 2, 6, 6], [30, 10, 40, 20])


def test_a_sheet_a_period_with_the_sexes_side_by_side(tmp_path):
    def sheet(q):
        head = [["Life tables"], [], ["Age", "Males", "", "", "Females"]]
        rows = [[age, 0.9, q + age / 10, "", 0.9, q / 2] for age in (0, 1)]
        return [*head, ["x", "mx", "qx", "", "mx", "qx"], *rows]

    workbook(tmp_path / "t.xlsx", **{"2017-2019": sheet(0.2), "2014-2016": sheet(0.4)})
    keys = """
        sheet = "20*"
        columns = {age = "x", q_independent = "qx"}
        labels = {calendar = "{sheet}", sex = "{above}"}
    """
    table, _ = read_study(study_in(tmp_path, keys, "probabilities", '"t.xlsx"'))
    assert (flat(table.calendar), flat(table.calendar_width)) == ([2014, 2017], [3, 3])
    assert flat(table.q_independent.sel(age=0)) == [0.2, 0.4, 0.1, 0.2]


def test_rows_are_picked_by_label_and_a_misspelt_label_is_refused(tmp_path):
    rows = "geo,age,events,exposure | DK,0,1,9 | DK,1-4,2,9 | DK,0-4,3,18 | SE,0,4,9"
    table, reconciliation = read(tmp_path, rows, 'only.geo = "DK"\nleave_out.age = "0-4"')
    assert (flat(table.events), reconciliation.counts.rows_outside_window) == ([1, 2], 2)
    assert 'Did you mean "DK"' in refused(tmp_path, rows, 'only.geo = "dk"')


def test_keys_for_cells_are_refused_for_records(tmp_path):
    with pytest.raises(ValueError, match="labels is for tables of cells"):
        study_in(tmp_path, 'labels.geo = "DK"', "records")


@pytest.mark.parametrize(
    ("kind", "rows"),
    [
        (
            "exposures",
            "age,calendar,cause,sex,events,exposure | 0,2000-2002,a,f,1,9 | 5+,2000-2002,b,m,2,8",
        ),
        ("movements", "age,cause,sex,events,at_start,net_entries | 9,a,f,1,50,4 | 9,b,f,2,50,4"),
        ("probabilities", "age,sex,rate | 60-60,f,0.5 | 65-65,f,0.7"),
    ],
)
def test_a_table_read_back_from_netcdf_or_from_memory_is_the_same(tmp_path, kind, rows):
    table, _ = read(tmp_path, rows, 'columns.group = "sex"', kind)
    write_netcdf(table, tmp_path / "table.nc")
    assert read_study(study_in(tmp_path, kind=kind, path='"table.nc"'))[0].identical(table)
    assert holding(tmp_path, table, kind=kind).identical(table)


def test_a_dataset_with_names_of_its_own_makes_groups_of_its_other_dimensions(tmp_path):
    data = xr.Dataset(
        {"d": (("sex", "x"), [[1, 2], [3, 4]]), "exposure": (("x", "sex"), np.full((2, 2), 9.0))},
        {"x": [60, 61], "sex": ["m", "f"]},
    )
    table = holding(tmp_path, data, 'columns = {age = "x", events = "d"}')
    assert (flat(table.sex), flat(table.events)) == (["f", "m"], [3, 1, 4, 2])


def test_a_dataframe_is_read_as_a_file_is(tmp_path):
    frame = pd.DataFrame({"age": [61.0, 60.0], "events": [None, 2], "exposure": [8, 9]})
    assert flat(holding(tmp_path, frame).events) == [2, None]


def test_a_side_table_has_the_first_role_that_the_file_has_on_all_four_axes(tmp_path):
    (tmp_path / "t.csv").write_text(
        "age,population,q_dependent\n0-4,60,0.1\n5+,40,0.2\nTotal,100,\n"
    )
    table, _ = read_side_table(study_in(tmp_path).input, ["rate", "population", "q_dependent"])
    assert list(table) == ["population"]
    assert table.population.dims == ("age", "calendar", "cause", "group")
    assert (flat(table.population), flat(table.calendar), flat(table.cause)) == (
        [60, 40],
        [0],
        ["all"],
    )
