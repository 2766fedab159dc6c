"""Made-up figures in the layouts of the publishers' files."""

from math import inf

import pytest

from decrement.errors import Refusal
from decrement.inputs.cells.side_tables import read_side_table
from tests.inputs.cells.studies import flat, read, read_study, refused, study_in, warnings


def hmd(folder, name, content, header, rows, sex=""):
    title = f"Utopia, {content}, {sex}\tLast modified: 01 Jan 2020;  Methods Protocol: v6 (2017)"
    lines = ["".join(f"{cell:>12}" for cell in row.split()) for row in (header, *rows)]
    (folder / name).write_text("\n".join([title, "", *lines, ""]))


@pytest.fixture
def utopia(tmp_path):
    header = "Year Age Female Male Total"
    deaths = ["1990 0 1.50 2.50 4.00", "1990 1-4 1.00 . .", "1990 5+ 7.00 8.00 15.00"]
    years = ["1990 0 10.00 20.00 30.00", "1990 1-4 30.00 40.00 70.00", "1990 5+ 50.00 60.00 110.00"]
    hmd(tmp_path, "Deaths.txt", "Deaths (period 5x1)", header, deaths)
    hmd(tmp_path, "Exposures.txt", "Exposure to risk (period 5x1)", header, years)
    return tmp_path


def test_hmd_deaths_and_exposures_need_no_columns_named(utopia):
    table, _ = read_study(study_in(utopia, path='"*.txt"'))
    assert (flat(table.group), flat(table.age_width)) == (["Female", "Male"], [1, 4, inf])
    assert flat(table.events) == [1.5, 2.5, 1, None, 7, 8]
    assert flat(table.exposure) == [10, 20, 30, 40, 50, 60]


def test_hmd_files_with_no_group_give_the_total_of_the_sexes(utopia):
    table, _ = read_study(study_in(utopia, "columns.group = []", path='"*.txt"'))
    assert (flat(table.group), flat(table.exposure)) == (["all"], [30, 70, 110])


def test_hmd_deaths_alone_and_cohort_files_are_refused(utopia):
    with pytest.raises(Refusal, match='no column "exposure"'):
        read_study(study_in(utopia, path='"Deaths.txt"'))
    hmd(utopia, "c.txt", "Death rates (cohort 1x1)", "Year Age Female Male Total", ["1900 0 1 1 1"])
    with pytest.raises(Refusal, match="year of birth"):
        read_study(study_in(utopia, kind="probabilities", path='"c.txt"'))


def test_hmd_life_tables_give_their_rates_and_the_sex_in_their_title(tmp_path):
    for sex, m in (("Females", 0.01), ("Males", 0.02)):
        rows = [f"1990 0 {m} 0.5 0.10 9 9 9 9 9.0", "1990 1+ 0.25 1.0 4.00 9 9 9 9 9.0"]
        header = "Year Age mx qx ax lx dx Lx Tx ex"
        hmd(tmp_path, f"{sex}.txt", "Life tables (period 1x1)", header, rows, sex)
    table, _ = read_study(study_in(tmp_path, kind="probabilities", path='"*.txt"'))
    assert (flat(table.sex), flat(table.rate)) == (["Female", "Male"], [0.01, 0.02, 0.25, 0.25])
    assert flat(table.ax) == [0.1, 0.1, 4, 4]


def test_the_first_and_last_ages_of_hfd_rates_are_single_years(tmp_path):
    rows = [f"2000     {age:<4}   0.01000" for age in ("12-", *range(13, 55), "55+")]
    title = ["Utopia, Period fertility rates (Lexis squares)", "Last modified: 01/01/2020"]
    (tmp_path / "t.csv").write_text("\n".join([*title, "Year    Age        ASFR", *rows]))
    table, _ = read_side_table(study_in(tmp_path).input, ["rate"])
    assert flat(table.age) == list(range(12, 56))
    assert float((table.rate * table.age_width).sum()) == pytest.approx(0.44)


def wonder(folder, grouped_by, rows, *query):
    header = ["Notes", *(name + code for name in grouped_by for code in ("", " Code"))]
    header = [*(f'"{name}"' for name in header), "Deaths", "Population", "Crude Rate"]
    footer = ["---", "Dataset: Underlying Cause of Death, 2001-2010", "Query Parameters:", *query]
    footer += ["Group By: " + "; ".join(grouped_by), "Show Suppressed: False", "---"]
    lines = ["\t".join(header), *(row.replace("|", "\t") for row in rows)]
    (folder / "t.csv").write_text("\r\n".join([*lines, *(f'"{line}"' for line in footer), ""]))


def test_wonder_totals_restore_the_small_counts_that_it_leaves_out(tmp_path):
    rows = [
        '|"< 1 year"|"1"|"Tumours"|"C00-C97"|12|900|Unreliable',
        '"Total"|"< 1 year"|"1"|||19|900|Unreliable',
        '|"1+ years"|"1+"|"Tumours"|"C00-C97"|30|800|3.7',
        '|"1+ years"|"1+"|"Assault"|"X85-Y09"|40|800|5.0',
        '"Total"|"1+ years"|"1+"|||71|800|8.9',
        '"Total"|"Not Stated"|"NS"|||10|Not Applicable|Not Applicable',
        '"Total"|||||100|1700|5.9',
    ]
    wonder(tmp_path, ["Ten-Year Age Groups", "ICD Sub-Chapter"], rows, "Year/Month: 2005")
    table, reconciliation = read_study(study_in(tmp_path))
    assert (flat(table.calendar), flat(table.exposure)) == ([2005], [900, 800])
    assert flat(table.cause) == ["Assault", "Tumours", "not listed"]
    assert flat(table.events) == [None, 12, 7, 40, 30, 1]
    assert (reconciliation.counts.events_read, reconciliation.counts.events_set_aside) == (100, 10)
    assert "1 to 9" in warnings(reconciliation)
    table, _ = read_study(study_in(tmp_path, '[causes]\ncancer = ["C00-D48"]\nother = ["*"]'))
    assert flat(table.events) == [12, 7, 30, 41]


def test_the_nested_causes_of_wonder_are_not_summed(tmp_path):
    causes = [("#Tumours (C00-C97)", 50), ("Lung (C33-C34)", 20), ("All other (Residual) ", 11)]
    rows = [
        f'|"{label}"|"GR113-00{code}"|"60-64 years "|"60-64"|"Male"|"M"|{deaths}|999|1.0'
        for code, (label, deaths) in enumerate(causes)
    ]
    wonder(tmp_path, ["ICD-10 113 Cause List", "Five-Year Age Groups", "Gender"], rows)
    table, _ = read_study(study_in(tmp_path))
    assert (flat(table.events), flat(table.Gender)) == ([11, 50], ["Male"])
    assert (flat(table.calendar), flat(table.calendar_width)) == ([2001], [10])
    table, _ = read_study(study_in(tmp_path, '[causes]\nlung = ["GR113-001"]\nother = ["*"]'))
    assert flat(table.events) == [20, 41]


OPEN_ENDED = """unit,age,geo\\time\t2019 \t2018
NR,Y_LT1,DK\t.01\t.01
NR,Y1,DK\t.02\t.02
NR,Y2,DK\t.03\t:
NR,Y_OPEN,DK\t.04\t.05"""


def test_eurostats_open_class_starts_where_the_other_classes_end(tmp_path):
    keys = 'columns.rate = "{calendar}"\n'
    table, _ = read(tmp_path, OPEN_ENDED, keys + "only.calendar = 2019", "probabilities")
    assert (flat(table.age_width), flat(table.rate)) == ([1, 1, 1, inf], [0.01, 0.02, 0.03, 0.04])
    for more in ("", 'only.calendar = 2019\nleave_out.age = "Y2"'):
        assert "starts below 3" in refused(tmp_path, OPEN_ENDED, keys + more, "probabilities")
    keys += 'only.calendar = 2018\nleave_out.age = "Y2"\nrename.age.Y_OPEN = "2+"'
    assert flat(read(tmp_path, OPEN_ENDED, keys, "probabilities")[0].rate) == [0.01, 0.02, 0.05]
