import pytest

from decrement.errors import Refusal
from tests.records import cells, tabulated

RECORDS = """entry_age,exit_age,status,sum,issued,year,plan
50,51,A,0,31/03/2001,2001.24,T10
50,52,A,100,01/04/2001,2001.25,T20
50,54,A,99.5,31/12/1969,1969.99,WL
50,58,A,,,,"""


def years_by(rule, **keys):
    given = {"derived": {"new": rule}, "columns": {"group": ["new"]}, **keys}
    table, found = tabulated(RECORDS, input=given)
    return cells(table.exposure.sum(["age", "calendar"])), found


@pytest.mark.parametrize(
    ("rule", "years"),
    [
        ({"from": "sum", "edges": [0, 100]}, {"0 to under 100": 5, "100 and over": 2}),
        ({"from": "sum", "edges": [0, 1, 100], "names": ["a", "b", "a"]}, {"a": 3, "b": 4}),
        ({"from": "issued", "part": "year"}, {"2001": 3, "1969": 4}),
        ({"from": "issued", "part": "quarter"}, {"1": 1, "2": 2, "4": 4}),
        ({"from": "year", "part": "month"}, {"03": 1, "04": 2, "12": 4}),
        ({"from": "plan", "map": {"term": ["T10", "T20"], "rest": "*"}}, {"term": 3, "rest": 4}),
    ],
)
def test_a_derived_column_groups_the_records(rule, years):
    assert years_by(rule)[0] == years | {"(blank)": 8}


def test_a_value_below_the_first_edge_is_a_bad_row():
    years, found = years_by({"from": "sum", "edges": [1], "names": "x"}, on_bad_row="set-aside")
    assert years == {"x": 6, "(blank)": 8}
    assert (found.counts.rows_read, found.set_aside[0].runs) == (4, [(2, 2)])


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"from": "plan", "map": {"term": ["T10", "T20"]}}, 'line 4: plan "WL" is in no list'),
        ({"from": "plan", "map": {"a": "WL", "b": "WL"}}, "under two labels"),
        ({"from": "plan", "edges": [0]}, 'line 2: plan "T10" is not a number'),
        ({"from": "sums", "edges": [0]}, 'no column "sums"'),
        ({"from": "sum", "edges": [0, 0]}, "must go up"),
        ({"from": "sum"}, "exactly one of"),
        ({"from": "sum", "edge": [0]}, 'no key "edge"'),
    ],
)
def test_a_rule_that_cannot_apply_is_refused(rule, message):
    with pytest.raises(Refusal, match=message):
        years_by(rule)
