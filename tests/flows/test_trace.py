"""A trace has each record's own days, and sums to the table under every key."""

import os
from datetime import date

import numpy as np
import pandas as pd
import pytest

import decrement
from decrement import Refusal
from decrement.config.loading import parse_study
from decrement.flows import trace as tracing
from decrement.flows.progress import ProgressListener
from tests.transforms.standard.book import END, START, days_of, months_later, policies

pytestmark = pytest.mark.filterwarnings("ignore::decrement.TableWarning")


def book_of(rows=60):
    """Half of the lapses are on an anniversary, and lives have two policies."""
    book = policies(3, rows).assign(id=[f"p{n}" for n in range(rows)], life=np.arange(rows) // 2)
    for at in book.index[book["status"] == "L"][::2]:
        days = (months_later(book["issued"][at], 12 * n) for n in range(1, 9))
        book.loc[at, "exit"] = next(day for day in days if day > max(book["entry"][at], START))
    return book


BOOK = book_of()
LIVES = BOOK.assign(birth=BOOK.groupby("life")["birth"].transform("first"), sex="F")
IN_FORCE = BOOK.drop(columns=["exit", "status"])
ENDS = {"path": BOOK[["id", "exit", "status"]]}
SNAPSHOTS = pd.concat(
    IN_FORCE[(BOOK["entry"] <= day) & (BOOK["exit"] >= day)].assign(day=day, amount=day.year - 2000)
    for day in (date(year, month, 1) for year in range(2018, 2022) for month in (1, 7))
)
SPANS = (pd.to_datetime(BOOK["exit"]) - pd.to_datetime(BOOK["entry"])).dt.days
ILL = pd.concat(
    pd.DataFrame(
        {"id": BOOK["id"], "start": pd.to_datetime(BOOK["entry"]) + pd.to_timedelta(days, "D")}
    )
    for days in (SPANS // 3, SPANS - 20)
)[lambda each: np.tile(SPANS > 90, 2)]
EPISODES = {"path": ILL, "cause": "ill", "pause": 10, "unit": "days"}
RATES = pd.DataFrame({"age": range(100), "rate": np.linspace(0.01, 0.3, 100)})
BY_CAUSE = pd.concat([RATES.assign(cause="D"), RATES.assign(cause="L", rate=0.2)])
STANDARD = {"table": BY_CAUSE, "by": []}
TIMED = {"timing": {"L": "during-and-end"}, "standard": STANDARD}
DURATION = {"scale": "duration"}
OF_LIVES = {"data": LIVES, "columns": {"life": "life"}, "lives": {"ended_by": ["D"]}}
OF_SNAPSHOTS = {"data": SNAPSHOTS, "columns": {"as_at": "day"}, "terminations": ENDS}
KNOWN = pd.to_datetime(BOOK["exit"]) + pd.to_timedelta(np.arange(60) * 9, "D")

STUDIES = {
    "select": TIMED | {"time": {"select_period": 3, "age_basis": "nearest"}},
    "classes": {
        "time": {"year": "365.25", "exit_day": "excluded"},
        "grid": {"age": [60, 62, 66], "calendar": [2019, 2020, 2022]},
        "standard": {"table": RATES, "causes": ["D", "L"], "exposure": "initial", "ages": [61, 68]},
    },
    "months": {
        "time": DURATION | {"step": "month"},
        "grid": {"calendar": "pooled", "open_age": 50},
        "timing": {"L": "start"},
        "standard": STANDARD,
    },
    "bases": {
        "data": [BOOK[:25].assign(count=2.5), BOOK[25:].assign(count=1.0)],
        "time": {"age_changes": "anniversary"},
        "standard": {"bases": {"a": STANDARD, "b": {"table": RATES, "causes": ["D"]}}},
    },
    "rows left out": {
        "data": pd.concat([BOOK, BOOK[:9]]),
        "on_bad_row": "set-aside",
        "leave_out": {"amount": "3"},
    },
    "late": {
        "data": BOOK.assign(known=KNOWN),
        "columns": {"reported": "known"},
        "time": {"extracted": END},
        "on_bad_row": "set-aside",
    },
    "terminations": TIMED
    | {"data": [IN_FORCE[:9], IN_FORCE[9:]], "terminations": ENDS, "time": DURATION},
    "snapshots": TIMED | OF_SNAPSHOTS | {"time": {"select_period": 2}},
    "lives": TIMED | OF_LIVES | {"time": DURATION, "on_bad_row": "set-aside"},
    "episodes": {"episodes": EPISODES | {"lag": 15}, "standard": STANDARD | {"causes": ["D"]}},
    "episodes of snapshots": OF_SNAPSHOTS
    | {"episodes": EPISODES | {"lag": 15}, "on_bad_row": "set-aside"},
    "episodes of lives": OF_LIVES
    | {
        "episodes": EPISODES | {"path": ILL.assign(id=ILL.index // 2).drop_duplicates("id")},
        "on_bad_row": "set-aside",
    },
}


def completed(keys):
    columns = {"issue": "issued", "group": "sex"} | keys.get("columns", {})
    time = {"start": START, "end": END} | keys.get("time", {})
    return (
        {"data": BOOK}
        | keys
        | {"kind": "records", "censored": "A", "columns": columns, "time": time}
    )


def traced(keys, path, ids=()):
    keys = completed(keys)
    own = {
        key: keys.pop(key)
        for key in ("kind", "censored", "columns", "on_bad_row", "leave_out")
        if key in keys
    }
    sections = {
        "input": own | {"path": keys.pop("data")},
        "estimate": {"timing": keys.pop("timing", {})},
    }
    study = parse_study(sections | keys, path.parent)
    tracing.trace(study, path, ids, path.parent / "out", ProgressListener())
    return pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path)


def assert_sums_to(rows, column, values):
    dims = list(values.dims)
    sums = rows.groupby(dims)[column].sum()
    sums, cells = sums.align(values.to_series().fillna(0), fill_value=0)
    np.testing.assert_allclose(sums, cells, atol=1e-8, err_msg=column)
    assert cells.sum() > 0, column


@pytest.mark.parametrize("name", STUDIES)
def test_the_rows_sum_to_every_cell_of_the_table(name, tmp_path, monkeypatch):
    monkeypatch.setattr(tracing, "RECORDS_AT_ONCE", 40)
    keys = completed(STUDIES[name])
    rows, table = (
        traced(STUDIES[name], tmp_path / "trace.parquet"),
        decrement.tabulate(keys.pop("data"), **keys),
    )
    labels = [column for column in rows if column in ("file", "line", "cause", *table.dims)]
    assert not rows.duplicated(labels).any()
    names = ["exposure", "events", "at_risk_start", "at_risk_end", "events_unreported"]
    for column in (name + ending for name in names for ending in ("", "_amount")):
        for variable in {column, f"select_{column}"} & set(table):
            assert_sums_to(rows, column, table[variable])
    if "basis" in table.dims:
        assert_sums_to(rows, "expected_events[b]", table["expected_events_total"].sel(basis="b"))
        table = table.sel(basis="a")
        assert_sums_to(rows, "expected_events[a][L]", table["expected_events"].sel(cause="L"))
    for variable in {"expected_events_total", "select_expected_events_total"} & set(table):
        assert_sums_to(rows, "expected_events", table[variable])
    if "smr" in table:
        wholes = table["smr_amount_expected"][table["segment_by"] == "all"]
        assert rows["expected_events_amount"].sum() == pytest.approx(float(wholes.sum()))


@pytest.mark.parametrize("keys", [{}, {"data": IN_FORCE, "terminations": ENDS}])
def test_each_record_has_its_own_days_and_its_line(keys, tmp_path):
    data = keys.get("data", BOOK)[:8]
    data.to_csv(tmp_path / "book.csv", index=False)
    keys = keys | {"data": "book.csv", "on_bad_row": "set-aside"}
    rows = traced(keys, tmp_path / "trace.csv")
    days = days_of(BOOK[:8])
    expected = days["of_age"].groupby([days["life"] + 2, days["age"], days["calendar"]]).sum()
    assert list(rows.set_index(["line", "age", "calendar"]).index) == list(expected.index)
    np.testing.assert_allclose(rows["exposure"], expected)
    assert (rows["id"] == "p" + (rows["line"] - 2).astype(str)).all()
    picked = traced(keys, tmp_path / "trace.csv", ["p3", "p5"])
    assert (
        picked[["line", "exposure"]].values.tolist()
        == rows[rows["line"].isin([5, 7])][["line", "exposure"]].values.tolist()
    )


def test_the_csv_is_private_and_holds_no_formula(tmp_path):
    path = tmp_path / "trace.csv"
    path.touch(0o666)
    rows = traced({"data": BOOK[:1].assign(id="=1+1", sex="@F")}, path)
    assert {*rows["id"], *rows["sex"], *rows["group"]} == {"'=1+1", "'@F"}
    assert os.name != "posix" or path.stat().st_mode & 0o777 == 0o600


def test_an_unknown_id_is_refused_and_leaves_no_file(tmp_path):
    with pytest.raises(Refusal, match='No record has the id "7"'):
        traced({}, tmp_path / "trace.csv", ["p7", "7"])
    assert not list(tmp_path.iterdir())
