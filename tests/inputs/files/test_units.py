import openpyxl
import pytest

from decrement.inputs.files.units import multiple
from tests.inputs.cells.studies import flat, read, read_study, refused, study_in

RECORDS = "entry_age,followup,status | years,{},code | 60,6,dead"


@pytest.mark.parametrize(
    "units",
    ["years,count,person-years", "(years),(deaths),[a]", ",persons,years", "(1),(2),(3)", "-,,-"],
)
@pytest.mark.parametrize("title", ["", "Deaths in 2020 | "])
def test_a_row_of_units_under_the_header_is_no_row_of_data(tmp_path, title, units):
    table, found = read(tmp_path, f"{title}age,events,exposure | {units} | 60,1,50 | 61,2,40")
    assert (flat(table["events"]), flat(table["exposure"])) == ([1, 2], [50, 40])
    assert found.counts.rows_read == 2


def test_the_units_of_a_sheet_scale_its_figures(tmp_path):
    book = openpyxl.Workbook()
    for row in (["age", "events", "exposure"], ["years", None, "1000 person-months"], [60, 1, 6]):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    table, _ = read_study(study_in(tmp_path, path='"t.xlsx"'))
    assert flat(table["exposure"]) == pytest.approx([500])


@pytest.mark.parametrize(("unit", "rate"), [("per 1000", 0.002), ("%", 0.02), ("%/month", 0.24)])
def test_a_rate_is_brought_to_one_life_and_one_year(tmp_path, unit, rate):
    table, _ = read(tmp_path, f"age,rate | years,{unit} | 60,2", kind="probabilities")
    assert flat(table["rate"]) == pytest.approx([rate])


@pytest.mark.parametrize(
    ("display", "stored"), [("0.00%", 0.02), ("0.0%", 0.02), ('0.0"%"', 2), ("General", 2)]
)
def test_a_cell_shown_as_a_percentage_is_not_divided_again(tmp_path, display, stored):
    book = openpyxl.Workbook()
    for row in (["age", "rate (%)"], [60, stored]):
        book.active.append(row)
    book.active["B2"].number_format = display
    book.active["B9"], book.active["B9"].number_format = 0.5, "0%"  # of some other table
    book.save(tmp_path / "t.xlsx")
    keys = 'range = "A1:B2"\ncolumns = {rate = "rate (%)"}'
    study = study_in(tmp_path, keys, "probabilities", '"t.xlsx"')
    assert flat(read_study(study)[0]["rate"]) == [0.02]


def test_units_that_the_study_contradicts_are_refused(tmp_path):
    rows, keys = RECORDS.format("months"), "censored = []"
    assert 'followup_unit = "months"' in refused(tmp_path, rows, keys, "records")
    table, _ = read(tmp_path, rows, keys + '\n[time]\nfollowup_unit = "months"', "records")
    assert flat(table["exposure"]) == [0.5]
    assert "Give it in years" in refused(tmp_path, "age,events,exposure | days,n,years | 7,1,9")


def test_a_first_row_of_other_words_is_still_a_bad_row(tmp_path):
    assert "line 2" in refused(tmp_path, "age,events,exposure | sixty,one,ten | 61,2,40")


@pytest.mark.parametrize(
    ("unit", "size"),
    [("'000", 1e3), ("x1000", 1e3), ("per 100,000", 1e-5), ("1e-3 year-1", 1e-3), ("year-1", 1)],
)
def test_multiples(unit, size):
    assert multiple(unit) == pytest.approx(size)
