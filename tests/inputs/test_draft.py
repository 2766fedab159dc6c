import tomllib

import openpyxl
import pytest

from decrement.config.loading import load_study
from decrement.errors import Refusal
from decrement.inputs.cells.reading import read_cells
from decrement.inputs.draft import draft_study
from tests.records import tabulated

POLICIES = (
    "Policy No;Ende;Geburtsdatum;Vertragsbeginn;Status;Sex;Sum assured\n"
    "1;13.05.2020;10.05.1960;10.05.2018;D;f;1.000,5\n"
    "2;13.05.2021;10.05.1961;10.05.2018;A;m;2000\n"
    "3;13.05.2021;10.05.1962;10.05.2018;A;m;2000\n"
)


def drafted(folder, content, name="input.csv"):
    (folder / name).write_text(content, encoding="utf-8")
    (folder / "study.toml").write_text(text := draft_study(folder / name), encoding="utf-8")
    return load_study(folder / "study.toml"), text


def test_columns_are_guessed_by_name_and_dates_by_their_order(tmp_path):
    study, text = drafted(tmp_path, POLICIES)
    assert study.input.kind == "records"
    assert study.input.columns.model_dump(exclude_none=True) == {
        "id": "Policy No",
        "birth": "Geburtsdatum",
        "entry": "Vertragsbeginn",
        "exit": "Ende",
        "status": "Status",
        "amount": "Sum assured",
        "group": ("Sex",),
    }
    assert '# date_order = "day-first"' in text


def test_status_codes_are_counted_and_left_for_the_user_to_assign(tmp_path):
    study, text = drafted(tmp_path, POLICIES)
    assert '2 rows  "A"' in text
    assert '1 row   "D"' in text
    assert (study.input.censored, study.causes) == (None, None)
    with pytest.raises(Refusal, match="status codes"):
        tabulated(POLICIES, tmp_path, input=tomllib.loads(text)["input"] | {"censored": None})


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        ("Age group,Year,Deaths,Person-years\n60,2020,1,100\n", "exposures"),
        ("age,at_start,events,net_entries\n60,100,1,5\n", "movements"),
        ("x,mx,qx\n60,0.01,0.00995\n", "probabilities"),
        (
            "Land, Life tables (period 1x1), Males\n\nYear  Age  mx  ax\n2020  0  0.01  0.1\n",
            "probabilities",
        ),
    ],
)
def test_the_draft_of_a_table_of_cells_can_be_read_as_it_stands(tmp_path, content, kind):
    study, _ = drafted(tmp_path, content)
    assert study.input.kind == kind
    assert read_cells(study.tabulation())[1].counts.rows_used == 1


def test_text_from_the_file_cannot_add_to_the_study(tmp_path):
    code = '"x""\n[causes]\ny = [""\x1b\x7f\\"'
    content = f'birth,entry,exit,status,"sex""\\"\n1960,2000,2001,{code},f\n'
    study, text = drafted(tmp_path, content, name="a 'b' #[1].csv")
    assert (study.causes, study.input.path) == (None, ("a 'b' #[1].csv",))
    assert study.input.columns.group == ('sex"\\',)
    assert text.replace("\n", "").isprintable()


def test_an_open_question_goes_into_the_draft(tmp_path):
    _, text = drafted(tmp_path, "birth,entry,exit,status\n01/02/1960,03/04/2015,05/06/2019,D\n")
    assert "# To do: input.csv, line 2" in text


def test_a_file_with_no_header_gets_names_to_fill_in(tmp_path):
    study, _ = drafted(tmp_path, "0 100 1\n1 200 2\n")
    assert study.input.column_names == ("column 1", "column 2", "column 3")


def test_the_likeliest_sheet_is_named_and_the_path_starts_from_the_studys_folder(tmp_path):
    workbook = openpyxl.Workbook()
    for name, header in (("Sizes", ["age", "n", "m"]), ("Data", ["age", "events", "exposure"])):
        sheet = workbook.create_sheet(name)
        sheet.append(header)
        sheet.append([60, 1, 100])
    workbook.save(tmp_path / "a.xlsx")
    keys = tomllib.loads(draft_study(tmp_path / "a.xlsx", tmp_path / "studies"))["input"]
    assert (keys["path"], keys["sheet"]) == ("../a.xlsx", "Data")


def test_records_with_no_ages_go_by_duration_and_the_only_codes_are_the_status(tmp_path):
    study, _ = drafted(tmp_path, "futime,chapter\n" + "4000,\n85,Neoplasms\n" * 2)
    assert (study.time.scale, study.time.followup_unit) == ("duration", "days")
    assert study.input.columns.status == "chapter"
