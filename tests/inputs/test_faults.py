"""Records and tables of cells name their bad rows, and form their groups, in the same way."""

import re

import pytest

from decrement.errors import Refusal
from tests.records import tabulated

# For each kind: the header, and a row whose blanks take a number and the labels of two groups.
KINDS = {
    "records": ("exit_age,sex,area,entry_age,status", "{},{},{},60,D"),
    "exposures": ("exposure,sex,area,age,events", "{},{},{},60,1"),
}


def read(folder, kind, files, on_bad_row="refuse", **sections):
    header, row = KINDS[kind]
    for name, rows in files.items():
        (folder / name).write_text("\n".join([header, *(row.format(*cells) for cells in rows)]))
    given = {"kind": kind, "on_bad_row": on_bad_row, "columns": {"group": ["sex", "area"]}}
    return tabulated(None, folder, name="*.csv", input=given, **sections)


FILES = {
    "a.csv": [(61, "F", "p"), (-1, "F", "q"), (-2, "F", "r")],
    "b.csv": [(61, "M", "p")],
    "c.csv": [(-3, "M", "q"), (61, "M", "r")],
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_refusal_quotes_the_first_bad_row_of_each_file(tmp_path, kind):
    with pytest.raises(Refusal) as refusal:
        read(tmp_path, kind, FILES)
    first, second, hint = str(refusal.value).splitlines()
    assert re.match(r"a.csv, line 3: .*-1.* \(and 1 more row\)", first)
    assert re.match(r"c.csv, line 2: .*-3", second)
    assert "more row" not in second
    assert "on_bad_row" in hint


@pytest.mark.parametrize("kind", KINDS)
def test_rows_set_aside_are_listed_by_file_and_line(tmp_path, kind):
    table, reconciliation = read(tmp_path, kind, FILES, "set-aside")
    listed = {each.file: each.runs for each in reconciliation.set_aside}
    assert listed == {"a.csv": [(3, 4)], "c.csv": [(2, 2)]}
    assert reconciliation.counts.rows_used == float(table.events.sum()) == 3


@pytest.mark.parametrize("kind", KINDS)
def test_groups_are_the_combinations_that_occur_and_lookalikes_stay_apart(tmp_path, kind):
    groups = [("F", "p"), ("M", "P"), ("M", "q")]
    table, reconciliation = read(tmp_path, kind, {"a.csv": [(61, *group) for group in groups]})
    assert list(zip(table.sex.values, table.area.values, strict=True)) == groups
    assert sum("are kept apart" in note.text for note in reconciliation.notes) == 1


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "sections", [{"time": {"end": 2000}}, {"grid": {"calendar": [2000, 2005]}}]
)
def test_a_window_on_input_with_no_calendar_is_refused(tmp_path, kind, sections):
    with pytest.raises(Refusal, match=r"no calendar years. Name .* under \[input.columns\]"):
        read(tmp_path, kind, {"a.csv": [(61, "F", "p")]}, **sections)
