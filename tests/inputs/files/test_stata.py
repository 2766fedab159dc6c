import struct

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from decrement.inputs.files import columnar
from decrement.inputs.files.sheet import read_whole
from decrement.inputs.files.values import ValueFormats, parse_numbers
from tests.inputs.files.reading import dates_in, read


def dta(folder, columns, **options):
    pyreadstat.write_dta(pd.DataFrame(columns), folder / "a.dta", **options)
    return folder / "a.dta"


def test_only_the_variable_whose_codes_share_a_label_is_read_as_codes(tmp_path):
    labels = {"region": {1: "north", 2: "north"}, "status": {1: "dead"}}
    path = dta(tmp_path, {"region": [1, 2], "status": [1, 2]}, variable_value_labels=labels)
    assert read(path).rows == [["1", "dead"], ["2", "2"]]


def test_an_extended_missing_value_is_a_label_but_never_a_number_or_a_blank_date(tmp_path):
    path = dta(
        tmp_path,
        {"x": [21_945, "a", "b", None], "exit": [21_945, "a", "b", None]},
        missing_user_values={"x": ["a", "b"], "exit": ["a", "b"]},
        variable_value_labels={"x": {"a": "5"}},
        variable_format={"exit": "%td"},
    )
    only = read(path)
    assert [row[0] for row in only.rows] == ["21945", "5", ".b", ""]
    numbers = parse_numbers(read_whole(only.sheet, [0]).columns[0], ValueFormats())
    assert (numbers.values[0], numbers.blank.tolist()) == (21_945, [False, True, True, True])
    assert dates_in(path, 1) == ["2020-01-31", "?", "?", None]


@pytest.mark.parametrize(
    ("kind", "stored", "missing_z"),
    [
        ("i1", 77, b"\x7f"),
        ("i2", 7777, b"\xff\x7f"),
        ("i4", 7777, b"\xff\xff\xff\x7f"),
        ("f4", 7777, struct.pack("<I", 0x7F00D000)),
    ],
)
def test_every_type_has_extended_missing_values(tmp_path, monkeypatch, kind, stored, missing_z):
    monkeypatch.setattr(columnar, "CHUNK_ROWS", 1)
    frame, path = pd.DataFrame({"x": np.array([1, stored], kind)}), tmp_path / "a.dta"
    frame.to_stata(path, write_index=False, value_labels={"x": {2_147_483_647: "lost"}})
    old = frame.x.to_numpy().tobytes()
    path.write_bytes(path.read_bytes().replace(old, old[: len(missing_z)] + missing_z))
    assert read(path).rows == [["1"], ["lost"]]


@pytest.mark.parametrize(
    ("display", "count", "day"),
    [
        ("%tdCCYY-NN-DD", 2010, "1965-07-03"),
        ("%-td", 2010, "1965-07-03"),
        ("%d", -1, "1959-12-31"),
        ("%td", 2_936_549, "9999-12-31"),
        ("%tc", -1, "1959-12-31"),
        # 24 leap seconds had passed by 2010.
        ("%tC", 18_263 * 86_400_000 + 23_000, "2009-12-31"),
        ("%tC", 18_263 * 86_400_000 + 24_000, "2010-01-01"),
        ("%tw", 2601, "2010-01-08"),
        ("%tm", 602, "2010-03-01"),
        ("%tq", -1, "1959-10-01"),
        ("%th", 101, "2010-07-01"),
        ("%ty", 2010, "2010-01-01"),
        ("%tbtrading", 5000, "?"),
    ],
)
def test_each_format_of_dates_counts_its_own_unit(tmp_path, display, count, day):
    path = dta(tmp_path, {"t": [count, None]}, variable_format={"t": display})
    assert dates_in(path, 0) == [day, None]


def test_long_strings_are_read_beside_labels(tmp_path, monkeypatch):
    monkeypatch.setattr(columnar, "CHUNK_ROWS", 1)
    frame = pd.DataFrame({"note": ["é", "b"], "status": pd.Categorical(["dead", "alive"])})
    frame.to_stata(tmp_path / "a", write_index=False, version=118, convert_strl=["note"])
    assert read(tmp_path / "a").rows == [["é", "dead"], ["b", "alive"]]


@pytest.mark.parametrize(
    ("text", "encoding", "keys"),
    [("Šid–1", "cp1252", {}), ("Köln", "utf-8", {}), ("Łódź", "cp1250", {"encoding": "cp1250"})],
)
def test_an_old_file_has_its_writers_code_page(tmp_path, text, encoding, keys):
    frame = pd.DataFrame({"town": [text.encode(encoding).decode("latin-1")]})
    frame.to_stata(tmp_path / "a", write_index=False, version=114)
    assert read(tmp_path / "a", **keys).rows == [[text]]
