from datetime import date

import pytest
import xarray as xr

from decrement.errors import Refusal
from tests.records import cells, tabulated

DECIMAL = {
    "birth": 1950.25, "entry": 2000.5, "exit": 2003.75,
    "entry_age": 50.25, "exit_age": 53.5, "followup": 3.25,
}  # fmt: skip
DATED = {
    "birth": "1950-03-01", "entry": "2000-03-01", "exit": "2003-03-01",
    "entry_age": 50, "exit_age": 53, "followup": 3,
}  # fmt: skip
FORMS = [
    "birth entry followup",
    "birth exit followup",
    "birth entry_age exit_age",
    "birth entry_age exit",
    "birth exit_age followup",
    "entry exit entry_age",
    "entry exit exit_age",
    "entry entry_age followup",
    "entry entry_age exit_age",
    "entry exit_age followup",
    "exit entry_age followup",
    "exit entry_age exit_age",
]


def one_record(values, roles, **sections):
    roles = roles.split()
    row = ",".join(str(values[role]) for role in roles)
    return tabulated(f"{','.join(roles)},status\n{row},D", **sections)


@pytest.mark.parametrize("roles", FORMS)
@pytest.mark.parametrize("values", [DECIMAL, DATED], ids=["decimal", "dated"])
def test_any_columns_that_fix_a_spell_give_the_same_table(values, roles):
    time = {"exit_day": "excluded"}
    expected, _ = one_record(values, "birth entry exit", time=time)
    xr.testing.assert_allclose(one_record(values, roles, time=time)[0], expected)


@pytest.mark.parametrize(("unit", "length"), [("years", 2), ("months", 24), ("days", 730.5)])
def test_followup_is_counted_in_its_unit(unit, length):
    values = {"entry_age": 60, "followup": length}
    table, _ = one_record(values, "entry_age followup", time={"followup_unit": unit})
    assert cells(table.exposure) == {(60, 0, "all"): 1, (61, 0, "all"): 1}


def test_followup_alone_gives_durations():
    table, _ = one_record({"followup": 1.5}, "followup", time={"scale": "duration"})
    assert cells(table.exposure) == {(0, 0, "all"): 1, (1, 0, "all"): 0.5}


def test_a_named_role_wins_over_one_found_by_name_and_the_loser_is_reported():
    text = "birth,entry,exit,issue_age,status\n1950,2000,2001,70,D"
    table, reconciliation = tabulated(text, input={"columns": {"entry_age": "issue_age"}})
    assert table.age.values.tolist() == [70]
    assert '"birth" is not used' in reconciliation.notes[0].text


BAD = """birth,entry,exit,status,count
    1960-01-01,2010-01-01,2012-01-01,D,1
    1960-01-01,2012-07-19,2011-03-01,D,1
    1960-01-01,2012-07-20,2011-03-02,A,1
    2011-01-01,2010-01-01,2012-01-01,A,1
    1960-02-30,2010-01-01,2012-01-01,A,1
    1960-01-01,,2012-01-01,A,1
    1960-01-01,2010-01-01,,A,1
    1960-01-01,2010-01-01,,D,1
    1860-01-01,2010-01-01,2012-01-01,A,1
    1960-01-01,2010-01-01,9999-12-31,A,1
    1960-01-01,2010-01-01,2012-01-01,A,-2
    1960-01-01,2010-01-01,2012-01-01,A,many
    1960-01-01,2010-01-01,2012-01-01,A,1"""


def test_one_refusal_names_every_kind_of_fault_with_line_column_and_value():
    with pytest.raises(Refusal) as refused:
        tabulated(BAD)
    for words in [
        'input.csv, line 3: exit "2011-03-01" is before entry "2012-07-19" (and 1 more row).',
        'line 5: birth "2011-01-01" is after entry "2010-01-01"',
        'line 6: birth "1960-02-30" is not a date',
        "line 7: entry is missing",
        "line 8: exit is blank, and the window has no end",
        'line 9: exit is blank, but status "D" is an event',
        'line 10: birth "1860-01-01", entry "2010-01-01", exit "2012-01-01" give an age above 130',
        'line 12: count "-2" is negative',
        'line 13: count "many" is not a number',
        'on_bad_row = "set-aside"',
    ]:
        assert words in str(refused.value)


def test_rows_set_aside_are_listed_without_their_values_and_the_counts_reconcile():
    table, reconciliation = tabulated(BAD, input={"on_bad_row": "set-aside"})
    counts = reconciliation.counts
    assert (counts.rows_read, counts.rows_used, counts.rows_set_aside) == (13, 2, 11)
    assert (counts.events_read, counts.events_tabulated, counts.events_set_aside) == (3, 1, 2)
    assert float(table.exposure.sum()) == pytest.approx(2 * (2 + 1 / 366))
    assert {entry.reason: entry.runs for entry in reconciliation.set_aside}[
        "exit before entry"
    ] == [(3, 4)]
    assert "2011" not in repr(reconciliation)


def test_an_event_on_a_far_future_date_is_bad_even_with_a_window():
    text = "birth,entry,exit,status\n1960-01-01,2010-01-01,9999-12-31,D"
    with pytest.raises(Refusal, match="age above 130"):
        tabulated(text, time={"end": date(2020, 12, 31)})


def test_a_possible_exit_in_the_future_is_warned_of():
    _, reconciliation = tabulated("birth,entry,exit,status\n2090-01-01,2100-01-01,2199-12-31,A")
    assert "into the future, to 2199" in reconciliation.notes[0].text


def test_a_mark_for_an_unknown_followup_does_not_mean_still_observed():
    text = "birth,entry,followup,status\n1950,2000,<1,A\n1950,2000,,A"
    with pytest.raises(Refusal, match='line 2: followup "<1" is not a number'):
        tabulated(text, time={"end": 2010})


def test_unknown_codes_are_refused_by_name_even_when_bad_rows_are_set_aside():
    text = "entry_age,exit_age,status\n60,61,D\n60,61,X\n60,61,{y}"
    with pytest.raises(Refusal, match=r'line 3: status "X" is not .* "\{y\}"'):
        tabulated(text, causes={"death": ["D"]}, input={"on_bad_row": "set-aside"})


def test_declared_causes_keep_their_order_even_with_no_event():
    table, _ = tabulated("entry_age,exit_age,status\n60,61,D", causes={"z": ["Z"], "d": ["D"]})
    assert table.cause.values.tolist() == ["z", "d"]
    assert table.exposure_initial.values.ravel().tolist() == [1, 1]


def test_group_labels_stay_text_and_a_blank_one_is_reported():
    text = "entry_age,exit_age,status,land,plan\n60,61,D,NA,01\n60,61,A,NA,1\n60,61,A,,1"
    table, reconciliation = tabulated(text, input={"columns": {"group": ["land", "plan"]}})
    assert table.group.values.tolist() == ["(blank) / 1", "NA / 01", "NA / 1"]
    assert table.plan.values.tolist() == ["1", "01", "1"]
    assert "blank land" in reconciliation.notes[0].text


def test_a_policy_number_as_group_is_refused():
    rows = "\n".join(f"60,61,A,P{n}" for n in range(10_001))
    with pytest.raises(Refusal, match="more than 10,000 groups"):
        tabulated(f"entry_age,exit_age,status,group\n{rows}")


@pytest.mark.parametrize(
    ("text", "sections", "words"),
    [
        ("entry,exit,status\n2000,2001,D", {}, "no ages"),
        ("birth,entry,status\n1950,2001,D", {}, "how long each spell lasts"),
        ("entry_age,exit_age\n1,2", {}, "no status column"),
        ("dob,entry,exit,status\n1,2,3,D", {"input": {"columns": {"birth": "dobb"}}}, '"dob"'),
        ("entry_age,exit_age,status\n1,2,D", {"input": {"censored": None}}, "censored"),
        ("entry_age,exit_age,status\n1,2,D", {"time": {"end": 2000}}, "have no dates"),
        ("birth,entry,exit,status\n1950.5,2000-01-01,2001-01-01,D", {}, "birth"),
        (
            "entry,exit,entry_age,status\n2000-01-01,2001-01-01,5,D",
            {"time": {"end": 2000}},
            "2000-12-31",
        ),
        ("entry_age,exit_age,status\n", {}, "input"),
    ],
)
def test_a_study_that_does_not_fit_its_records_is_refused_with_the_mend(text, sections, words):
    with pytest.raises(Refusal, match=words):
        tabulated(text, **sections)


def warned(rows, **sections):
    _, reconciliation = tabulated("entry_age,exit_age,status,group\n" + rows, **sections)
    return " ".join(note.text for note in reconciliation.notes if note.warning)


@pytest.mark.parametrize(("code", "listed"), [("a", "A"), ("0.0", "0")])
@pytest.mark.parametrize("causes", [{}, {"causes": {"death": ["D"], "other": ["*"]}}])
def test_a_status_that_only_looks_like_a_censored_code_is_warned_of(code, listed, causes):
    rows = f"60,61,{code},f\n60,61,{listed},f\n60,61,D,f"
    text = warned(rows, input={"censored": [listed]}, **causes)
    assert f'"{code}" is not the code "{listed}"' in text


def test_censored_codes_that_no_row_has_are_warned_of_where_any_code_is_a_cause():
    assert 'No row has the status "A"' in warned("60,61,alive,f\n60,61,D,f")
    assert not warned("60,61,D,f", causes={"death": ["D"]})
    assert not warned("60,61,A,f\n60,61,D,f")


def test_groups_and_causes_that_differ_only_in_case_are_warned_of():
    text = warned("60,61,A,f\n60,61,D,F\n60,61,d,F")
    assert '"D" and "d" are kept apart' in text
    assert '"F" and "f" are kept apart' in text


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("61,60,D", r'line 2: exit_age "60" is before(?s:.*)No other row is left'),
        ("60,61,D\nexit_age,entry_age,status\n61,61,D", "line 3: .* in another order"),
    ],
)
def test_what_setting_rows_aside_cannot_mend_is_refused(rows, message):
    with pytest.raises(Refusal, match=message):
        tabulated("entry_age,exit_age,status\n" + rows, input={"on_bad_row": "set-aside"})


@pytest.mark.parametrize("row", ["50.125;51.250;A", "50,125;51,250;A"])
def test_an_age_with_three_decimals_is_not_taken_for_thousands(row):
    table, _ = tabulated("entry_age;exit_age;status\n" + row)
    assert float(table.exposure.sum()) == 1.125


@pytest.mark.parametrize("exit_", ["", "2916-01-01"])
def test_an_entry_at_an_impossible_age_is_refused_though_it_is_after_the_window(exit_):
    text = f"birth,entry,exit,status\n1950-03-01,2015-01-01,,A\n1950-03-01,2915-01-01,{exit_},A"
    with pytest.raises(Refusal, match=r"line 3: .* an age above 130"):
        tabulated(text, time={"end": date(2024, 12, 31)})


@pytest.mark.parametrize("columns", [["region"], ["sex", "region"], ["region", "sex"]])
def test_a_blank_group_and_one_written_as_blank_are_one_and_lose_no_event(columns):
    rows = [f"60,61,D,F,{region}" for region in ("", "(blank)", "x", "", "(blank)")]
    text = "\n".join(["entry_age,exit_age,status,sex,region", *rows])
    table, _ = tabulated(text, input={"columns": {"group": columns}})
    assert table.events.values.ravel().tolist() == [4, 1]
    assert table.exposure.values.ravel().tolist() == [4, 1]
