import csv
import re

import duckdb
import openpyxl
import pymort
import pytest
from hypothesis import given
from hypothesis import strategies as st

from decrement.datasets.reconciliation import Note
from decrement.outputs.release.reading import open_release
from decrement.outputs.text import FileNames, csv_text
from tests.outputs.release.publications import publish
from tests.tables import make_table

LABELS = [
    *("=1+1", "{=1+1}", "@SUM(A1)", "-2+3", "-1", "<script>", "<r><t>x</t></r>", "&amp;", "../x"),
    *("NA", "01", "CON", "a", "A", 'say "a,b"\nagain', "Größe 男", "http://example.org"),
]
TITLE = "=2+2 <b>\nnext"


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    names = ("q_independent", "nmx", "nqx", "nax", "lx", "ndx", "nLx", "Tx", "ex")
    return publish(
        tmp_path_factory.mktemp("out"),
        *("csv", "parquet", "xlsx", "xtbml", "hmd"),
        table=make_table([0], groups=LABELS, **dict.fromkeys(names, (0.5,))),
        title=TITLE,
        life_table={},
        notes=[Note("estimate", "=3+3")],
    )


def test_labels_are_unchanged_in_netcdf_parquet_and_xtbml(release):
    assert list(open_release(release)["group"].values) == LABELS
    assert list(duckdb.execute(f"from '{release}/decrements.parquet'").df()["group"]) == LABELS
    files = (release / "xtbml").iterdir()
    words = [pymort.MortXML.from_path(file).ContentClassification.KeyWords for file in files]
    assert sorted(group for _, group in words) == sorted(LABELS)


def test_labels_are_unchanged_text_in_the_workbook(release):
    workbook = openpyxl.load_workbook(release / "table.xlsx")
    header, *rows = workbook["decrements"].values
    assert [row[header.index("group")] for row in rows] == LABELS
    assert workbook["Contents"]["A1"].value == TITLE
    assert {c.data_type for sheet in workbook for row in sheet for c in row} == {"s", "n"}


def test_only_formulas_get_an_apostrophe_in_csv(release):
    with open(release / "decrements.csv", newline="", encoding="utf-8") as file:
        found = [row["group"] for row in csv.DictReader(file)]
    assert found == [f"'{x}" if x in ("=1+1", "@SUM(A1)", "-2+3") else x for x in LABELS]


def test_each_label_has_its_own_plain_file_with_one_title_line(release):
    files = list((release / "hmd").iterdir())
    assert len(files) == len(LABELS)
    assert all(re.fullmatch(r"life_[a-z0-9_-]+\.txt", file.name) for file in files)
    assert {len(file.read_text(encoding="utf-8").splitlines()) for file in files} == {4}


def test_a_control_character_does_not_break_xml(tmp_path):
    table = make_table([0], groups=["a\x07b"], q_independent=[0.5])
    release = publish(tmp_path, "xtbml", "xlsx", table=table)
    found = pymort.MortXML.from_path(release / "xtbml" / "q_all_a-b.xml")
    assert found.ContentClassification.KeyWords[1] == "a\ufffdb"
    assert openpyxl.load_workbook(release / "table.xlsx")["q"]["B1"].value == "a\ufffdb"


@given(st.text("'=+-@ \t\r1a", max_size=4))
def test_the_documented_pattern_gives_every_label_back_from_csv(label):
    written = csv_text(label)
    assert re.sub(r"^'('*\s*[-=+@\t\r])", r"\1", written) == label
    assert not re.match(r"\s*[-=+@]", written) or re.fullmatch(r"[-+]1+", written)


@given(st.lists(st.text(max_size=300) | st.sampled_from(["a", "A", "a_2", "a/"]), max_size=8))
def test_file_names_are_short_safe_and_distinct(labels):
    names = FileNames()
    given_names = [names.new("q", label) for label in labels]
    assert len(set(given_names)) == len(labels)
    assert all(re.fullmatch(r"[a-z0-9_-]{1,90}", name) for name in given_names)
