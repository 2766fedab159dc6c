"""Two extracts, written in different ways, joined into one file."""

import pytest

from decrement.errors import Refusal
from tests.inputs.cells.studies import refused
from tests.records import tabulated

ASIDE = {"on_bad_row": "set-aside"}
HEADER = "birth;entry;exit;status;amount\n"
FIRST = "25/03/1950;02/03/2015;04/05/2018;D;1,5\n" * 5_000
OTHER_DATES = "03/25/1950;03/02/2015;05/04/2018;D;1,5\n"
OTHER_NUMBERS = "25/03/1950;02/03/2015;04/05/2018;D;1.5\n"


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (OTHER_DATES, 'birth "03/25/1950" needs date_order = "month-first"'),
        (OTHER_NUMBERS, 'amount "1.5" needs decimal = "."'),
    ],
)
def test_a_later_change_of_style_cannot_be_set_aside(other, words):
    with pytest.raises(Refusal, match=f"line 5002: {words}"):
        tabulated(HEADER + FIRST + other * 600, input=ASIDE)


@pytest.mark.parametrize(("slips", "keys"), [(200, {}), (600, {"date_order": "day-first"})])
def test_a_few_slips_or_those_against_the_study_s_key_can(slips, keys):
    _, reconciliation = tabulated(HEADER + FIRST + OTHER_DATES * slips, input=ASIDE | keys)
    assert (reconciliation.counts.rows_used, reconciliation.counts.rows_set_aside) == (5_000, slips)


def test_a_table_of_cells_is_held_to_the_same(tmp_path):
    rows = [f"{n % 100};{1950 + n // 100};1;{'7,5' if n < 5_000 else '7.5'}" for n in range(6_000)]
    text = "\n".join(["age;calendar;events;exposure", *rows])
    assert 'exposure "7.5" needs decimal' in refused(tmp_path, text, 'on_bad_row = "set-aside"')
