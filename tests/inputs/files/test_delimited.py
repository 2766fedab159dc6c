import csv
import gzip
import io
import pickle
import random

import pytest

from decrement.errors import Refusal
from decrement.inputs.files import limits, text, unpacking
from decrement.inputs.files.delimited import RowSplitter
from decrement.inputs.files.dialect import (
    Dialect,
)
from decrement.inputs.files.sheet import read_whole
from tests.inputs.files.reading import read_text


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(text, "PART_BYTES", 97)
    monkeypatch.setattr("decrement.inputs.files.dialect._SHORT_READ", 16)


def random_file(rng):
    """A file, and the lines and rows that Python's own reader finds in it."""
    out, end = io.StringIO(), rng.choice(["\n", "\r\n", "\r"])
    quotes = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(out, lineterminator=end, quoting=quotes)
    writer.writerow(["id", "note", "age", "events"])
    for i in range(rng.randrange(1, 40)):
        note = "".join(rng.choices(["a", "é", '"', end, " "], k=rng.randrange(6)))
        writer.writerow([i, note + rng.choice(["", ","]), 60, 1])
        out.write(rng.choice(["", "", "", end, f'{i},5" disk,60,1{end}']))
    reader, rows, line = csv.reader(io.StringIO(out.getvalue(), newline="")), {}, 1
    for row in reader:
        if row and line > 1:
            rows[line] = [cell.strip() for cell in row]
        line = reader.line_num + 1
    return out.getvalue(), rows


@pytest.mark.parametrize("seed", range(25))
def test_parts_of_any_size_give_the_rows_and_lines_of_pythons_reader(tmp_path, small_parts, seed):
    content, rows = random_file(random.Random(seed))
    read = read_text(tmp_path, content)
    assert read.faults == []
    assert dict(zip(read.lines, read.rows, strict=True)) == rows


@pytest.mark.parametrize(
    "pack", [bytes, gzip.compress, lambda data: data.decode().encode("utf-16")]
)
def test_a_part_can_be_read_alone_by_another_process(tmp_path, small_parts, pack):
    content = "id,name\n" + "".join(f"{i},é\n" for i in range(100))
    parts = read_text(tmp_path, pack(content.encode())).sheet.parts
    unpacking._made.cache_clear()
    pieces = [pickle.loads(pickle.dumps(part)).read([0]).columns[0] for part in reversed(parts)]
    assert len(parts) > 4
    assert [int(id_) for piece in pieces[::-1] for id_ in piece.to_pylist()] == list(range(100))


def test_a_bad_byte_deep_in_a_file_is_a_fault_only_if_its_column_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_SAMPLE_BYTES", 200)
    content = b"id,name\n" + b"1,\xc3\xa9\n" * 100 + b"2,\xe9\n3,\xe9,x\n4,\xc3\xa9\n"
    read = read_text(tmp_path, content)
    assert (read.bad_lines, read.rows[-1]) == ([102, 103], ["4", "é"])
    assert read_whole(read.sheet, [0]).lines[-2:].tolist() == [102, 104]


def test_a_quote_that_is_never_closed_loses_no_line(tmp_path, small_parts, monkeypatch):
    monkeypatch.setattr(limits, "LINE_BYTES", 64)
    read = read_text(tmp_path, "id,name\n" + "1,a\n" * 30 + '2,"b\n' + "3,c\n" * 200)
    assert 32 in read.bad_lines
    assert sorted(read.lines + read.bad_lines) == list(range(2, 233))


def test_a_line_past_the_limit_is_refused_wherever_it_is(tmp_path, small_parts, monkeypatch):
    monkeypatch.setattr(limits, "LINE_BYTES", 64)
    monkeypatch.setattr(text, "_SAMPLE_BYTES", 100)
    monkeypatch.setattr(text, "_END_BYTES", 100)
    with pytest.raises(Refusal, match="longer than the limit"):
        read_text(tmp_path, "id,name\n" + "1,a\n" * 99 + "2," + "b" * 300 + "\n" + "3,c\n" * 99)


def test_a_part_that_is_only_a_byte_order_mark_has_no_rows():
    block = RowSplitter("f", Dialect("utf-8", ",", ("a", "b"), 2), "\ufeff".encode(), 0)
    assert len(block.rows([0], compiled=False).lines) == 0
