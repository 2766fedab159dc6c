import re
import tomllib

import openpyxl
import pytest

from decrement.config.loading import load_study
from decrement.errors import Refusal
from decrement.inputs.cells.reading import read_cells
from decrement.inputs.draft.study import draft_study
from tests.records import cells, tabulate_study, tabulated

POLICIES = (
    "Policy No;Ende;Geburtsdatum;Vertragsbeginn;Status;Sex;Sum assured\n"
    "1;13.05.2020;10.05.1960;10.05.2018;D;f;1.000,5\n"
    "2;13.05.2021;10.05.1961;10.05.2018;A;m;2000\n"
    "3;13.05.2021;10.05.1962;10.05.2018;A;m;2000\n"
)


def drafted(folder, content, name="input.csv"):
    (folder / name).write_text(content, encoding="utf-8")
    (folder / "study.toml").write_text(
        text := draft_study([folder / name], folder), encoding="utf-8"
    )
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
    keys = tomllib.loads(draft_study([tmp_path / "a.xlsx"], tmp_path / "studies"))["input"]
    assert (keys["path"], keys["sheet"]) == ("../a.xlsx", "Data")


def test_records_with_no_ages_go_by_duration_and_the_only_codes_are_the_status(tmp_path):
    study, _ = drafted(tmp_path, "futime,chapter\n" + "4000,\n85,Neoplasms\n" * 2)
    assert (study.time.scale, study.time.followup_unit) == ("duration", "days")
    assert study.input.columns.status == "chapter"


def joined(folder, files, *choices):
    """The study drafted for a folder of these files, with these choices made, and its table."""
    for name, content in files.items():
        (folder / name).write_text(content, encoding="utf-8")
    text = draft_study([folder], folder)
    for choice in choices:
        text = text.replace(f"# {choice}", choice)
    (folder / "study.toml").write_text(text, encoding="utf-8")
    study = load_study(folder / "study.toml")
    return study, tabulate_study(study, folder / "cache")[0], text


CLAIMS = "PolicyNo,Date reported,Claim date,Claim type\n1,2024-08-01,2024-06-30,D\n"


def test_policies_are_joined_to_their_claims(tmp_path):
    policies = "Policy No,DOB,Issue date,Maturity,Status\n" + "".join(
        f"{n},1960-01-01,2024-01-01,2050-01-01,in force\n" for n in (1, 2)
    )
    files = {"claims.csv": CLAIMS, "policies.csv": policies, "empty.csv": ""}
    study, table, text = joined(tmp_path, files, "censored = []", "end = ")
    assert (study.input.columns.issue, study.terminations.columns.exit) == (
        "Issue date",
        "Claim date",
    )
    assert table["exposure"].sum() == pytest.approx(2 * 182 / 366)
    assert cells(table["events"]) == {(64, 2024, "D", "all"): 1}
    assert "# Not read: empty.csv" in text
    assert "# start = 2024-06-30" in text


@pytest.mark.parametrize(
    ("names", "glob"),
    [
        (("book-2023-12.csv", "book-2024-03.csv"), "book-*.csv"),
        (("2023.csv", "2024.csv"), None),
        (("life1.csv", "pensions2.csv"), None),
    ],
)
def test_files_named_by_their_dates_get_a_glob_that_takes_no_others(tmp_path, names, glob):
    for name in names:
        (tmp_path / name).write_text(POLICIES, encoding="utf-8")
    offered = re.findall(r'later files.*path = "(.*)"', draft_study([tmp_path], tmp_path))
    assert offered == [glob] * bool(glob)


def test_snapshots_in_several_files_are_joined_to_their_claims(tmp_path):
    header = "policy_no,birth_date,valuation_date\n"
    rows = {2023: (1, 2), 2024: (1, 2)}
    files = {
        f"{year}.csv": header + "".join(f"{n},1960-01-01,{year}-01-01\n" for n in ids)
        for year, ids in rows.items()
    }
    study, table, _ = joined(tmp_path, files | {"claims.csv": CLAIMS}, "censored = []", "end = ")
    assert (study.input.columns.as_at, study.input.path) == ("valuation_date", (*files,))
    assert table["exposure"].sum() == pytest.approx(2 + 2 * 182 / 366)


def test_the_day_of_an_extract_of_whole_spells_makes_no_snapshot(tmp_path):
    rows = "birth,entry,exit,status,extract date\n1960-01-01,2010-01-01,2011-01-01,D,2020-01-01\n"
    assert drafted(tmp_path, rows)[0].input.columns.as_at is None


HEAD_COUNTS = "Year,Age,Sex,Region,Population\n" + "".join(
    f"{year},60,f,{region},{n}\n" for year, n in ((2020, 100), (2021, 200)) for region in "NS"
)


@pytest.mark.parametrize(
    "deaths",
    [
        "year,age,sex,region,deaths\n"
        + "2020,60,f,N,3\n2020,60,f,S,1\n2021,60,f,N,0\n2021,60,f,S,0\n",
        "id,birth,date of death,sex,region\n"
        + "".join(f"{n},1960-01-01,2020-0{n + 1}-13,f,{r}\n" for n, r in enumerate("NNNS")),
        "year,age,sex,region\n" + "".join(f"2020,60,f,{region}\n" for region in "NNNS"),
    ],
)
def test_deaths_or_a_register_are_joined_to_their_population(tmp_path, deaths):
    _, table, _ = joined(tmp_path, {"deaths.csv": deaths, "people_1_january.csv": HEAD_COUNTS})
    assert cells(table["exposure"]) == {(60, 2020, "f / N"): 150, (60, 2020, "f / S"): 150}
    assert table["events"].squeeze().values.tolist() == [3, 1]


def test_any_number_of_areas_that_both_files_have_make_groups(tmp_path):
    deaths = "birth,date of death,district\n1960-01-01,2020-06-13,107\n"
    people = "year,age,district,Population on 1 January\n" + "".join(
        f"{year},60,{district},{year - 2000}\n"
        for year in (2020, 2021)
        for district in range(101, 161)
    )
    table = joined(tmp_path, {"a.csv": deaths, "b.csv": people})[1].squeeze()
    assert table["exposure"].values.tolist() == [20.5] * 60
    assert table["events"].sel(group="107") == table["events"].sum() == 1


@pytest.mark.parametrize("days", [("2020-01-01", "2021-01-01"), ("2019-12-31", "2020-12-31")])
def test_ages_at_death_are_joined_to_head_counts_that_have_dates(tmp_path, days):
    deaths = "Date of death,Age at death\n2020-06-13,60\n"
    people = f"Date,Age,Persons\n{days[0]},60,100\n{days[1]},60,200\n"
    table = joined(tmp_path, {"register.csv": deaths, "population.csv": people})[1]
    assert cells(table["exposure"]) == {(60, 2020, "all"): 150}
    assert table["events"].sum() == 1


def test_wide_tables_are_known_by_the_names_of_their_files(tmp_path):
    header = "Year,0-4,5-9,10+\n"
    files = {"deaths.csv": header + "2020,1,2,3\n", "population.csv": header + "2020,10,20,30\n"}
    table = joined(tmp_path, files)[1].squeeze()
    assert (table["events"] / table["exposure"]).values.tolist() == [0.1] * 3


def test_the_human_mortality_databases_files_are_paired_by_country_and_classes(tmp_path):
    def file(title, n):
        rows = f"Year  Age  Female  Male  Total\n2020  0  {n}  {n}  {2 * n}\n"
        return f"{title}, \tLast modified: 2021\n\n{rows}"

    files = {
        "a.txt": file("Here, Deaths (period 1x1)", 1),
        "b.txt": file("There, Exposure to risk (period 1x1)", 10),
        "c.txt": file("Here, Population size (1-year)", 20),
        "d.txt": file("Here, Exposure to risk (period 5x1)", 30),
        "e.txt": file("Here, Exposure to risk (period 1x1)", 40),
    }
    _, table, text = joined(tmp_path, files)
    assert (table["events"].sum(), table["exposure"].sum()) == (2, 80)
    assert 'Not used: "b.txt", "c.txt", "d.txt"' in text
