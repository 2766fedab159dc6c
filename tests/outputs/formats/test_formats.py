"""Each format is read back by a program that is not ours."""

import csv
import re
import shutil
import subprocess

import duckdb
import frictionless
import numpy as np
import openpyxl
import pandas as pd
import pymort
import pytest

from decrement.datasets import table as batches
from decrement.datasets.reconciliation import Note
from decrement.datasets.table import DIMS, empty_table
from decrement.errors import Refusal
from decrement.flows.stages import VARIABLES
from decrement.outputs.formats import xlsx
from decrement.outputs.tidy import tidy_tables
from tests.outputs.release.publications import make_publication, publish
from tests.tables import make_table, with_variables

TABLE = make_publication().table
NUMBERS = [name for name in TABLE.data_vars if name != "flag"]
LIFE_TABLE = ("nmx", "nqx", "nax", "lx", "ndx", "nLx", "Tx", "ex")


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    notes = [Note("estimate", "Read this first.", warning=True)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batches, "VALUES_PER_BATCH", 1)
        patch.setattr("decrement.outputs.formats.csv.ROWS_AT_ONCE", 7)
        patch.setattr("decrement.outputs.workbook.ROWS_AT_ONCE", 7)
        formats = ("csv", "parquet", "xlsx", "xtbml")
        return publish(tmp_path_factory.mktemp("out"), *formats, table=TABLE, notes=notes)


def assert_same_numbers(rows):
    expected = TABLE.to_dataframe(DIMS)
    rows = rows.astype({"age": int, "calendar": int}).set_index(list(DIMS))
    assert len(rows) == len(expected)
    found = rows.loc[expected.index, NUMBERS].astype(float)
    np.testing.assert_array_equal(found, expected[NUMBERS])
    assert list(rows["flag"].dropna()) == ["events_without_exposure"] * 2


def sheet_rows(sheet):
    header, *rows = sheet.values
    return pd.DataFrame(rows, columns=header)


@pytest.mark.skipif(not shutil.which("ncdump"), reason="needs the netCDF tools")
def test_ncdump_reads_the_same_numbers(release):
    command = ["ncdump", "-p", "9,17", "-v", "rate", release / "table.nc"]
    dump = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    values = re.search(r"\n rate =(.*);", dump, re.DOTALL)[1].replace("_", "nan").split(",")
    np.testing.assert_array_equal(np.array(values, float), TABLE["rate"].values.ravel())
    assert ':Conventions = "CF-1.11"' in dump
    assert 'rate:units = "year-1"' in dump


@pytest.mark.parametrize("file", ["decrements.csv", "decrements.parquet"])
def test_duckdb_reads_the_same_numbers(release, file):
    rows = duckdb.execute(f"from '{release / file}'").df()
    assert_same_numbers(rows)
    assert set(rows["age_width"]) == {1, 3, np.inf}


def test_frictionless_finds_the_package_valid_and_reads_the_same_numbers(release):
    package = frictionless.Package(release / "datapackage.json")
    assert package.resource_names == [
        f"{name}-{form}" for form in ("csv", "parquet") for name in ("decrements", "summary")
    ]
    assert package.validate().flatten(["message"]) == []
    rows = package.get_resource("decrements-csv").read_rows()
    assert_same_numbers(pd.DataFrame([row.to_dict() for row in rows]))


def test_openpyxl_reads_the_same_numbers(release):
    workbook = openpyxl.load_workbook(release / "table.xlsx")
    assert workbook.sheetnames == ["Summary", "Contents", "Method", "Variables", "q", "decrements"]
    assert_same_numbers(sheet_rows(workbook["decrements"]))
    side_by_side = sheet_rows(workbook["q"]).set_index(["period", "age"])
    expected = TABLE["q_independent"].sel(age=62, calendar=2021, cause="lapse", group="F")
    assert side_by_side.loc[(2021, "62-64"), "F\nlapse"] == pytest.approx(float(expected), 1e-15)


def test_the_workbook_lists_its_sheets_and_warnings_and_explains_its_settings(release):
    workbook = openpyxl.load_workbook(release / "table.xlsx")
    contents = workbook["Contents"]
    links = [cell.hyperlink.location for cell in contents["A"] if cell.hyperlink]
    assert links == [f"'{name}'!A1" for name in workbook.sheetnames if name != "Contents"]
    assert ("estimate", "Read this first.") in list(contents.values)
    method = {key: (value, meaning) for key, value, meaning in workbook["Method"].values}
    assert method["year"][0] == "anniversary"
    assert "birthday" in method["year"][1]


def test_rows_past_the_last_of_a_sheet_go_on_to_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr(xlsx, "ROWS_PER_SHEET", 15)
    workbook = openpyxl.load_workbook(publish(tmp_path, "xlsx") / "table.xlsx")
    parts = [sheet_rows(workbook[f"decrements{n}"]) for n in ("", " (2)", " (3)")]
    assert_same_numbers(pd.concat(parts))
    assert "rows 31 to 32 of 32" in str(list(workbook["Contents"].values))


def test_a_workbook_too_large_to_open_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(xlsx, "MOST_VALUES", 100)
    with pytest.raises(Refusal, match="past the limit of 100"):
        publish(tmp_path, "xlsx")


def test_pymort_reads_the_same_numbers_by_age_and_year(release):
    [table] = pymort.MortXML.from_path(release / "xtbml" / "q_lapse_f.xml").Tables
    assert [axis.AxisName for axis in table.MetaData.AxisDefs] == ["Age", "Year"]
    q = TABLE["q_independent"].sel(cause="lapse", group="F")
    expected = q.sel(age=[60, 61, 62, 62, 62, 65]).assign_coords(age=range(60, 66))
    assert table.Values["vals"].to_dict() == expected.to_series().dropna().to_dict()


def test_pymort_reads_a_select_table_with_durations_from_one(tmp_path):
    table = make_table([40, 41], q_independent=[0.3, 0.4], q_independent_graduated=[1e-7, 0.5])
    table = with_variables(
        table.assign_coords(entry_age=[38, 39], duration=[0, 1]),
        select_q_independent=np.array([[0.1, 0.2], [np.nan, 0.25]]).reshape(2, 2, 1, 1),
    )
    path = publish(tmp_path, "xtbml", table=table) / "xtbml" / "q_all_all.xml"
    select, ultimate = (each.Values["vals"] for each in pymort.MortXML.from_path(path).Tables)
    assert select.to_dict() == {(38, 1): 0.1, (38, 2): 0.2, (39, 2): 0.25}
    assert ultimate.to_dict() == {40: 1e-7, 41: 0.5}


def test_a_cause_that_is_not_graduated_is_given_crude_and_says_so(tmp_path):
    table = make_table(
        [40, 41],
        causes=["death", "lapse"],
        q_independent=[0.3, 0.4],
        q_independent_graduated=[[[0.35, np.nan]], [[np.nan, np.nan]]],
    )
    release = publish(tmp_path, "xtbml", "xlsx", table=table)
    [lapse] = pymort.MortXML.from_path(release / "xtbml" / "q_lapse_all.xml").Tables
    assert lapse.MetaData.TableDescription.startswith("q_independent:")
    assert list(lapse.Values["vals"]) == [0.3, 0.4]
    assert list(openpyxl.load_workbook(release / "table.xlsx")["q"].values) == [
        ("age", "death", "lapse\n(crude)"),
        (40, 0.35, 0.3),
        (41, None, 0.4),
    ]


@pytest.mark.parametrize(("radix", "survivors"), [(100_000, "99123"), (1, "0.99123")])
def test_pandas_reads_a_life_table_as_it_reads_those_of_the_hmd(tmp_path, radix, survivors):
    columns = {name: [n, n + 0.5, np.nan] for n, name in enumerate(LIFE_TABLE)}
    columns |= {"lx": [radix, 0.991234 * radix, 0], "Tx": [123456789012, 0, 0]}
    table = make_table([0, 1, 5], age_width=[1, 4, 5], calendar=[2020], groups=["F"], **columns)
    path = publish(tmp_path, "hmd", table=table, life_table={}) / "hmd" / "life_f.txt"
    rows = pd.read_csv(path, skiprows=2, sep=r"\s+", na_values=".", dtype={"lx": str})
    assert list(rows) == ["Year", "Age", "mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex"]
    assert (list(rows["Age"]), set(rows["Year"])) == (["0", "1-4", "5+"], {2020})
    assert (rows["lx"][1], rows["Tx"][0]) == (survivors, 123456789012)
    for heading, name in {"mx": "nmx", "qx": "nqx", "ax": "nax", "ex": "ex"}.items():
        np.testing.assert_array_equal(rows[heading], columns[name])


def test_every_published_variable_is_in_one_tidy_table_with_each_value_by_its_labels():
    table = empty_table(age=[0, 1], age_width=[1, 1], groups=[("a",), ("b",)], group_columns=["s"])
    random = np.random.default_rng(0)
    names = [name for name, entry in VARIABLES.items() if entry.file and name != "flag"]
    dims = {name: VARIABLES[name].dims for name in names}
    table = table.assign_coords({dim: [3, 4, 5] for dim in set().union(*dims.values()) - set(DIMS)})
    shapes = {name: [table.sizes[dim] for dim in dims[name]] for name in names}
    table = table.assign({name: (dims[name], random.random(shapes[name])) for name in names})
    tables = tidy_tables(make_publication(table))
    assert len({tidy.name for tidy in tables}) == len(tables)
    assert sorted(name for tidy in tables for name in tidy.data) == sorted(names)
    for tidy in tables:
        rows = pd.concat(batch.to_pandas() for batch in tidy.batches())
        cells = {dim: table.indexes[dim].get_indexer(rows[dim]) for dim in tidy.dims}
        for name in tidy.data:
            found = table.variables[name].values[tuple(cells[dim] for dim in dims[name])]
            np.testing.assert_array_equal(rows[name], found)


def test_a_row_of_the_life_table_is_flagged_if_any_of_its_causes_is_withheld(tmp_path):
    table = make_table(
        [0, 1], causes=["a", "b"], events=[[[20, 3]], [[20, 20]]], exposure=99, lx=[1, 0.5]
    )
    release = publish(tmp_path, "csv", table=table, publish={"suppress_below": 5})
    with open(release / "life_table.csv", newline="") as file:
        assert [row["flag"] for row in csv.DictReader(file)] == [
            "suppressed from_stand_ins",
            "from_stand_ins",
        ]
