"""Whatever a file holds, reading it gives a result or a refusal."""

import contextlib
import random
import tomllib

import numpy as np
import pyarrow as pa
import pytest

from decrement.errors import Refusal
from decrement.inputs.draft.study import draft_study
from decrement.inputs.files import text
from decrement.inputs.files.inference import infer_formats
from decrement.inputs.files.labels import parse_labels
from decrement.inputs.files.values import ValueFormats, parse_dates, parse_numbers
from tests.inputs.files.reading import read_text

PIECES = [
    *"0123456789" * 2,
    *",;\t|. -/:'\"+eT\n\r\0\xa0\ufeffé年٣²ſ\\([*#",
    *["2020", "1960", "00", "31", "9999", "May", "ſep", "NA", "Total", "Source:", "age", "---"],
    *["1.234", "2020-01-31", "31/01/2020", '""', "\r\n", "   ", "sep=", "9" * 30],
]
FILES = [
    'Title;;\n\nbirth;exit;amount\n10.05.1960;13.05.2020;1.000,5\n1.1.1961;;"2\n3"\nSource: x\n',
    "id,age,events,\nP1,60,1,\nP2,61,2.5,\nP3,62,..,\nTotal,,3.5,\n",
    "A title, 2020\n  Year  Age   Male\n  1933    0   1.25\n  1933  110+     .\n",
]
KEYS = [{}] * 6 + [
    {"title_rows": 1},
    {"footer_rows": 2},
    {"column_names": ["a", "b", "c"]},
    {"separator": "spaces"},
    {"encoding": "cp1252"},
    {"date_order": "year-first", "two_digit_years_until": 2030},
]


def noise(rng, most):
    return "".join(rng.choices(PIECES, k=rng.randrange(most)))


def mangled(rng):
    content = rng.choice(FILES) if rng.random() < 0.8 else noise(rng, 60)
    for _ in range(rng.randrange(5)):
        at = rng.randrange(len(content) + 1)
        content = content[:at] + noise(rng, 4) + content[at + rng.choice([0, 1, 9]) :]
    return content.encode(rng.choice(["utf-8"] * 4 + ["cp1252", "utf-16"]), "replace")


@pytest.mark.parametrize("seed", range(4))
def test_every_cell_is_a_value_or_blank_or_unreadable(seed):
    rng = random.Random(seed)
    cells = pa.array([noise(rng, 7) for _ in range(1500)])
    formats = ValueFormats(
        rng.choice([".", ",", None]),
        rng.choice(["day-first", "month-first", "year-first", None]),
        rng.choice([2030, None]),
        rng.choice(["excel", "sas", None]),
    )
    numbers, dates = parse_numbers(cells, formats), parse_dates(cells, formats)
    assert (np.isfinite(numbers.values) + numbers.blank.astype(int) + numbers.unreadable == 1).all()
    assert not (dates.blank & dates.unreadable).any()
    assert len(parse_labels(cells).codes) == len(cells)
    # A cell alone may take a fast path, and must be read just as it is among the others.
    for i in range(60):
        np.testing.assert_equal(
            parse_numbers(cells[i : i + 1], formats).values[0], numbers.values[i]
        )
        assert parse_dates(cells[i : i + 1], formats).days[0] == dates.days[i]


@pytest.mark.parametrize("seed", range(4))
def test_every_file_is_read_or_refused(tmp_path, monkeypatch, seed):
    rng, results = random.Random(seed), 0
    for _ in range(40):
        monkeypatch.setattr(text, "PART_BYTES", rng.choice([30, 1000]))
        with contextlib.suppress(Refusal):
            read = read_text(tmp_path, mangled(rng), **rng.choice(KEYS))
            lines = read.lines + read.bad_lines
            assert len(set(lines)) == len(lines)
            results += 1
            places = range(len(read.sheet.header))[:3]
            infer_formats(read.sheet, read.source, numbers=places[-1:], times=places[:-1])
            if rng.random() < 0.2:
                draft = draft_study([tmp_path / "input.csv"], tmp_path)
                assert "kind" in tomllib.loads(draft)["input"]
    assert results > 10
