from datetime import date

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from decrement.errors import Refusal
from decrement.inputs.files import columnar
from tests.inputs.files.reading import dates_in, read, read_all

DAYS = [21_945, None, -3_501]
DATES = ["2020-01-31", None, "1950-06-01"]


def transport(folder, columns, version=8, **options):
    path = folder / f"{options.get('table_name', 'a')}.xpt"
    pyreadstat.write_xport(pd.DataFrame(columns), path, file_format_version=version, **options)
    return path


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_gives_back_what_readstat_wrote(tmp_path, monkeypatch, version):
    monkeypatch.setattr(columnar, "CHUNK_ROWS", 7)
    random = np.random.default_rng(1)
    numbers = [0, 1, -0.1, *(random.normal(size=30) * 10.0 ** random.integers(-9, 9, 30))]
    texts = ["Zürich", "NA", "01"] * 11
    rows = read(transport(tmp_path, {"x": numbers, "region": texts}, version)).rows
    assert [(float(x), text) for x, text in rows] == list(zip(numbers, texts, strict=True))


@pytest.mark.parametrize("formats", [{}, {"date_of_the_exit": "NLDATEMDL12."}])
def test_version_8_has_long_names_labels_and_formats(tmp_path, formats):
    columns = {"date_of_the_exit": DAYS, "date_of_the_entry": DAYS}
    path = transport(tmp_path, columns, column_labels=["long " * 30, "b"], variable_format=formats)
    assert (read(path).sheet.header, dates_in(path, 0)) == (list(columns), DATES)


@pytest.mark.parametrize(
    ("display", "scale"),
    [("", 1), ("DATE9.", 1), ("YYMMDD10.", 1), ("E8601DA10.", 1), ("DDMMYYP10.", 1)]
    + [(name, 86_400) for name in ("DATETIME20.", "E8601DT19.", "DTDATE9.", "NLDATM20.")],
)
def test_dates_count_days_and_datetimes_seconds_from_1960(tmp_path, display, scale):
    values = (np.array(DAYS, float) + 0.6) * scale
    assert dates_in(transport(tmp_path, {"t": values}, variable_format={"t": display}), 0) == DATES


def test_dates_near_1960_are_no_years_and_the_last_day_of_9999_stays_so(tmp_path):
    last = (date.max - date(1960, 1, 1)).days
    path = transport(tmp_path, {"t": [2010, last - 2, last, 1e9]}, variable_format={"t": "DATE9."})
    assert dates_in(path, 0) == ["1965-07-03", "9999-12-31", "9999-12-31", "?"]


def test_a_special_missing_value_is_a_code_and_no_blank_date(tmp_path):
    path = transport(tmp_path, {"t": DAYS, "status": [1, None, 0]}, variable_format={"t": "DATE9."})
    path.write_bytes(path.read_bytes().replace(b".\0\0\0\0\0\0\0", b"D\0\0\0\0\0\0\0"))
    assert [row[1] for row in read(path).rows] == ["1", ".D", "0"]
    assert dates_in(path, 0) == ["2020-01-31", "?", "1950-06-01"]


def test_a_data_set_keeps_the_letter_of_a_missing_value_in_its_nan(tmp_path, monkeypatch):
    """No free program writes sas7bdat, so this stands in for the numbers that pandas gives."""
    tags = [0xFE, 0xD1, 0xFD, 0xBD, 0xFF]
    numbers = np.array([0xFFFF << 48 | tag << 40 for tag in tags], np.uint64).view(float)

    class Reader(list):
        row_count, column_formats = 6, ("", "DATETIME")

    frame = pd.DataFrame({"status": [*numbers, 1], "t": [*numbers, 86_400]})
    monkeypatch.setattr("pandas.io.sas.sas7bdat.SAS7BDATReader", lambda *_, **__: Reader([frame]))
    (path := tmp_path / "a").write_bytes(bytes(12) + b"\xc2\xea\x81\x60")
    assert [row[0] for row in read(path).rows] == ["", "", ".A", ".B", "._", "1"]
    assert dates_in(path, 1) == [None, None, "?", "?", "?", "1960-01-02"]


def test_a_transport_file_keeps_last_rows_with_blank_text(tmp_path):
    path = transport(tmp_path, {"age": [60.0, 61, 62, 63], "status": ["deceased", "", "", ""]}, 5)
    assert [row[0] for row in read(path).rows] == ["60", "61", "62", "63"]


def test_a_second_data_set_is_not_read_as_rows_of_the_first(tmp_path):
    one, two = (transport(tmp_path, {"x": [n]}, 5, table_name=f"T{n}").read_bytes() for n in (1, 2))
    (path := tmp_path / "both.xpt").write_bytes(one + two[240:])
    with pytest.raises(Refusal, match=r"several data sets.*T1.*T2"):
        read(path)
    assert [each.rows for each in read_all(path, sheet="T*")] == [[["1"]], [["2"]]]


@pytest.mark.parametrize("cut", [1, 80, 400, 1000])
def test_a_transport_file_that_is_cut_short_is_refused(tmp_path, cut):
    path = transport(tmp_path, {"x": [1.1] * 9, "text": ["abcdefghijklm"] * 9})
    path.write_bytes(path.read_bytes()[:-cut])
    with pytest.raises(Refusal, match="damaged"):
        read(path)
