"""Events still to be reported, against a chain ladder worked on the whole triangle."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import decrement
from decrement import Refusal
from decrement.config.loading import parse_study

pytestmark = pytest.mark.filterwarnings("ignore::decrement.TableWarning")

EXTRACTED = date(2024, 12, 31)
RATES = pd.DataFrame({"age": range(120), "rate": 0.05})


def tabulate(book, columns=None, time=None, **keys):
    columns = {"reported": "known"} if columns is None else columns
    time = {"extracted": EXTRACTED} | (time or {})
    return decrement.tabulate(
        book, kind="records", censored="A", columns=columns, time=time, **keys
    )


def random_book(rows=400):
    random = np.random.default_rng(5)
    exit_ = np.datetime64("2022-01-01") + random.integers(0, 1096, rows)
    status = random.choice(list("DDL"), rows)
    known = exit_ + random.exponential(np.where(status == "D", 70, 15)).astype(int)
    book = pd.DataFrame(
        {
            "id": range(rows),
            "birth": np.datetime64("1950-01-01") + random.integers(0, 5000, rows),
            "entry": np.datetime64("2019-01-01") + random.integers(0, 1090, rows),
            "exit": exit_,
            "status": status,
            "known": known,
            "group": random.choice(list("FM"), rows),
            "amount": random.integers(1, 9, rows),
        }
    )
    book.loc[known > np.datetime64(EXTRACTED), ["exit", "known", "status"]] = None, None, "A"
    return book


def with_chain_ladder(book):
    """The events, each with those to come that it stands for."""
    events = book[book["status"] != "A"].copy()
    month, known = (
        12 * (events[c].dt.year - 2022) + events[c].dt.month - 1 for c in ("exit", "known")
    )
    for cause in "DL":
        own, triangle = events["status"] == cause, np.zeros((36, 36))
        np.add.at(triangle, (month[own], (known - month)[own]), 1)
        so_far = triangle.cumsum(axis=1)
        sums = [so_far[: 36 - d, d - 1 : d + 1].sum(axis=0) for d in range(1, 36)]
        factors = [later / earlier if later else 1 for earlier, later in sums]
        events.loc[own, "late"] = [np.prod(factors[35 - m :]) - 1 for m in month[own]]
    return events.assign(year=events["exit"].dt.year, late_amount=events["late"] * events["amount"])


def steady_book(shares, group="F", until=EXTRACTED):
    """The same number of deaths each month, reported after 0, 1, 2... months."""
    rows = [
        ("1950-01-01", "2021-01-01", day, "D", day + pd.DateOffset(months=delay), count, group)
        for day in pd.date_range("2022-01-01", "2024-12-01", freq="MS")
        for delay, count in enumerate(shares)
    ]
    book = pd.DataFrame(
        rows, columns=["birth", "entry", "exit", "status", "known", "count", "group"]
    )
    return book[book["known"].dt.date <= until]


BOOK = random_book()
EVENTS = with_chain_ladder(BOOK)


def test_the_events_to_come_are_those_of_the_whole_triangle_in_every_segment():
    standard = {"table": RATES, "causes": ["D"], "by": [["group"], ["calendar"]]}
    table = tabulate([BOOK[:150], BOOK[150:]], standard=standard, time={"select_period": 4})
    sums = EVENTS.groupby(["year", "status", "group"])
    for name, column in (
        ("events_unreported", "late"),
        ("events_unreported_amount", "late_amount"),
    ):
        np.testing.assert_allclose(table[name][-3:].values.ravel(), sums[column].sum(), atol=1e-9)
    assert table["events_reported"].sum() == len(EVENTS)
    deaths = EVENTS[EVENTS["status"] == "D"]
    parts = {
        "all": deaths,
        "group F": deaths.query("group == 'F'"),
        "year 2024": deaths.query("year == 2024"),
    }
    for label, own in parts.items():
        found = table.sel(segment=label)
        assert found["smr_actual"] == len(own)
        assert found["smr_completed"] * found["smr_expected"] == pytest.approx(
            len(own) + own["late"].sum()
        )
        assert found["smr_amount_unreported"] == pytest.approx(own["late_amount"].sum())
        assert (
            found["smr_completed_upper"]
            > found["smr_upper"] / found["smr"] * found["smr_completed"]
        )


@pytest.mark.parametrize(
    ("grid", "periods"),
    [
        ({"calendar": "pooled"}, [(2019, 2024)]),
        ({"calendar": [2020, 2024, 2025]}, [(2020, 2023), (2024, 2024)]),
        ({"rolling": 5}, [(2019, 2023), (2020, 2024)]),
    ],
)
def test_periods_and_totals_add_up_the_years_and_groups(grid, periods):
    table = tabulate(BOOK, grid=grid | {"add_totals": "group"})
    expected = [EVENTS["late"][EVENTS["year"].between(*each)].sum() for each in periods]
    np.testing.assert_allclose(table["events_unreported"].sel(group="Total").sum("cause"), expected)


def test_terminations_and_the_policies_of_a_life_go_by_the_first_report():
    claims = BOOK.loc[BOOK["status"] != "A", ["id", "exit", "status", "known"]]
    again = claims.assign(known=pd.Timestamp(EXTRACTED))
    ends = {"path": pd.concat([again, claims]), "columns": {"reported": "known"}, "keep": "latest"}
    policies = BOOK.drop(columns=["exit", "status", "known"]).assign(life=BOOK["id"])
    second = policies[BOOK["status"] == "D"]
    second = second.assign(id=second["id"] + 1000, entry=pd.Timestamp("2018-01-01"), amount=10)
    keys = {"terminations": ends, "lives": {"ended_by": ["D"]}}
    table = tabulate(pd.concat([policies, second]), {"life": "life"}, **keys)
    assert table["events_unreported"].sum() == pytest.approx(EVENTS["late"].sum())
    amounts = EVENTS["late_amount"].sum() + 10 * EVENTS.query("status == 'D'")["late"].sum()
    assert table["events_unreported_amount"].sum() == pytest.approx(amounts)


def test_a_large_group_has_its_own_delays_and_a_small_one_those_of_all():
    books = [steady_book([50, 30, 20]), steady_book([100], "M"), steady_book([1.5, 0.3, 0.2], "X")]
    found = tabulate(pd.concat(books))["events_unreported"].sum(["calendar", "cause"])
    np.testing.assert_allclose(found, [70, 0, 0.7], atol=1e-9)


def test_a_slow_group_is_warned_of_though_the_whole_is_nearly_complete():
    with pytest.warns(decrement.TableWarning, match=r"0.1%, and up to 5.8% in a group"):
        tabulate(pd.concat([steady_book([50, 30, 20]), steady_book([5000], "M")]))


def test_a_rerun_weights_a_kept_file_by_the_delays_of_all(tmp_path):
    study = {
        "input": {"path": str(tmp_path / "*.csv"), "kind": "records", "censored": "A"},
        "time": {"extracted": EXTRACTED},
        "publish": {"formats": []},
    }
    study["input"]["columns"] = {"reported": "known"}
    BOOK[BOOK["status"] == "A"].to_csv(tmp_path / "in force.csv", index=False)
    for n, part in enumerate((BOOK[:200], BOOK[200:])):
        part[part["status"] != "A"].to_csv(tmp_path / f"{n}.csv", index=False)
        release = decrement.run(study, tmp_path / "out", direct=True)
    found = decrement.open_release(release)["events_unreported"].sum()
    assert float(found) == pytest.approx(EVENTS["late"].sum())


def test_a_month_that_is_cut_short_counts_for_its_days():
    # Half of February has brought half of December's last 20.
    book = steady_book([50, 30, 20], until=date(2025, 2, 14))
    book.loc[book["known"] == "2025-02-01", "count"] /= 2
    table = tabulate(book, time={"end": EXTRACTED, "extracted": date(2025, 2, 14)})
    assert table["events_unreported"].sum() == pytest.approx(10)


def test_decimal_years_have_twelve_equal_months():
    book = steady_book([50, 30, 20]).assign(birth=1950.0, entry=2021.0)
    for name in ("exit", "known"):
        book[name] = book[name].dt.year + (book[name].dt.month - 0.5) / 12
    assert tabulate(book, time={"extracted": 2025.0})["events_unreported"].sum() == pytest.approx(
        70
    )


@pytest.mark.parametrize(
    ("shares", "time", "said"),
    [
        ([50, 30, 20], {}, ["2024 lacks about 70.0 (5.8%)"]),
        ([50, 30, 20], {"end": date(2024, 10, 31)}, []),
        ([0, 0, 100], {}, ["known in the last 2 of the window's months"]),
        ([50, 30, 20], {"start": date(2024, 10, 1)}, ["2024 lacks", "window is too short"]),
    ],
)
def test_incomplete_years_and_a_weak_estimate_are_warned_of(shares, time, said, recwarn):
    tabulate(steady_book(shares), time=time)
    found = [str(each.message) for each in recwarn if "under [time]" in str(each.message)]
    assert len(found) == len(said)
    assert all(part in text for part, text in zip(said, found, strict=True))


@pytest.mark.parametrize(
    ("known", "said"),
    [
        (None, "is missing for an event"),
        ("2021-12-31", "before the event"),
        ("2025-01-01", "is after 2024-12-31"),
    ],
)
def test_a_report_that_cannot_be_right_is_a_bad_row(known, said):
    book = steady_book([5])
    book.loc[0, "known"] = pd.Timestamp(known)
    with pytest.raises(Refusal, match=said):
        tabulate(book)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"time": {}}, "set extracted"),
        ({"time": {"extracted": EXTRACTED, "end": date(2025, 1, 1)}}, "set an earlier end"),
        ({"input": {"kind": "records"}}, "name that column as reported"),
        ({"publish": {"suppress_below": 5}}, "would give away"),
        ({"episodes": {"cause": "ill"}}, "no date of report"),
    ],
)
def test_keys_that_do_not_go_with_late_reports_are_refused(keys, said, tmp_path):
    study = {"input": {"kind": "records", "columns": {"reported": "known"}}}
    with pytest.raises(Refusal, match=said):
        parse_study(study | {"time": {"extracted": EXTRACTED}} | keys, tmp_path)
