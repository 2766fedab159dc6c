"""Terminations and snapshots, against the same policies written as plain spells."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from decrement.errors import Refusal
from decrement.inputs.records import shuffle
from tests.records import cells, tabulated

DAYS = pd.to_datetime(["2017-01-01", "2018-01-01", "2018-07-01", "2020-01-01"])
WINDOW = {"start": "2017-01-01", "end": "2020-12-31"}
CAUSES = {"death": ["D"], "lapse": ["L"]}
LIVES = {"columns": {"life": "who"}, "lives": {"ended_by": ["death"]}}
STUDIES = {
    "plain": {},
    "exit day excluded": {"time": {"exit_day": "excluded"}},
    "select": {"time": {"select_period": 5, "age_basis": "nearest"}},
    "standard": {"standard": {"table": "rates.csv", "causes": ["death"]}},
    "months": {"time": {"scale": "duration", "step": "month"}},
    "lapses close the year": {
        "time": {"scale": "duration"},
        "estimate": {"timing": {"lapse": "end"}},
    },
    "lapses open the year": {
        "time": {"scale": "duration", "exit_day": "excluded"},
        "estimate": {"timing": {"lapse": "start", "death": "during-and-end"}},
    },
    "lapses close the year as their day starts": {
        "time": {"scale": "duration", "exit_day": "excluded"},
        "estimate": {"timing": {"lapse": "end"}},
    },
    "episodes": {"episodes": {"path": "ill.csv", "cause": "ill", "lag": 0.4, "pause": 0.3}},
    "lives": LIVES,
}


def random_policies(folder, seed):
    """Policies issued before the first snapshot, many on its anniversary, and lapsing on theirs."""
    random, size = np.random.default_rng(seed), 120
    who = random.integers(0, 80, size)
    issue = pd.Series(pd.to_datetime(random.integers(14_000, 17_000, size), unit="D"))
    issue[::3] = pd.Timestamp("2013-01-01")
    exit_ = pd.Series(DAYS[0] + pd.to_timedelta(random.integers(200, 2000, size), unit="D"))
    status = pd.Series(random.choice(list("DLLA"), size))
    renewal = [
        day + pd.DateOffset(years=end.year + 1 - day.year)
        for day, end in zip(issue, exit_, strict=True)
    ]
    policies = pd.DataFrame(
        {
            "id": [f"P{n}" for n in range(size)],
            "who": who,
            "birth": pd.to_datetime(-5000 + 37 * who, unit="D"),
            "entry": issue,
            "exit": exit_.where(status != "L", pd.Series(renewal)),
            "status": status,
            "amount": random.integers(1, 9, size),
            "group": np.array(["F", "M"])[who % 2],
        }
    )
    policies.loc[:12:3, ["exit", "status"]] = DAYS[0], "L"
    (folder / "rates.csv").write_text("age,rate\n" + "".join(f"{x},{x / 999}\n" for x in range(99)))
    ill = pd.DataFrame({"id": policies.id, "start": policies.exit - pd.Timedelta(days=100)})
    ill[::2].to_csv(folder / "ill.csv", index=False)
    return policies


def table_of(folder, path, columns=(), time=(), **sections):
    keys = {"path": path, "columns": dict(columns)}
    return tabulated(None, folder, input=keys, causes=CAUSES, time=WINDOW | dict(time), **sections)


@pytest.mark.parametrize("study", STUDIES)
def test_spells_split_into_snapshots_and_claims_give_the_same_table(study, tmp_path, monkeypatch):
    monkeypatch.setattr(shuffle, "ROWS_AT_ONCE", 250)
    keys, policies = STUDIES[study], random_policies(tmp_path, list(STUDIES).index(study))
    policies.to_csv(tmp_path / "spells.csv", index=False)
    policies[["id", "exit", "status"]].to_csv(tmp_path / "claims.csv", index=False)
    held, rows = policies.drop(columns=["exit", "status"]), 0
    held.to_csv(tmp_path / "policies.csv", index=False)
    for n, day in enumerate(DAYS):
        # Some offices list a policy on the day that it ends, and others do not.
        in_force = held[policies.exit > day if n % 2 else policies.exit >= day]
        in_force.assign(day=day).to_csv(tmp_path / f"in-force-{n}.csv", index=False)
        rows += len(in_force)

    expected, plain = table_of(tmp_path, "spells.csv", **keys)
    snapshots = keys | {"columns": keys.get("columns", {}) | {"as_at": "day"}}
    for path, these, more in (("policies.csv", keys, 120), ("in-force-*.csv", snapshots, rows)):
        table, found = table_of(tmp_path, path, terminations="claims.csv", **these)
        xr.testing.assert_allclose(table, expected, atol=1e-9)
        assert found.counts.rows_read == plain.counts.rows_read + more
        assert found.counts.events_read == plain.counts.events_read
        assert found.counts.events_tabulated == plain.counts.events_tabulated
        assert not [note for note in found.notes if "snapshot" in note.text and study != "lives"]


def joined(folder, records, claims, ends=(), given=(), **sections):
    (folder / "claims.csv").write_text("id,exit,status\n" + claims)
    columns = {"as_at": "day"} if "day" in records else {}
    return tabulated(
        records,
        folder,
        input={"columns": columns, **dict(given)},
        **{"causes": CAUSES, "time": {"end": 2010.0}} | sections,
        terminations={"path": "claims.csv", **dict(ends)},
    )


POLICY = "id,birth,entry\n1,1950,2000"
SNAPSHOTS = "day,id,birth,amount,group\n"


def warnings(found):
    return " ".join(note.text for note in found.notes if note.warning)


@pytest.mark.parametrize(
    ("ends", "years", "cause"),
    [
        ({"keep": "earliest"}, 2, "lapse"),
        ({"keep": "latest"}, 3, "death"),
        ({"prefer": ["death"], "keep": "earliest"}, 3, "death"),
    ],
)
@pytest.mark.parametrize(
    ("records", "claims"),
    [
        (POLICY, "1,2003,D\n1,2002,L"),
        ("id,birth,entry,exit,status\n1,1950,2000,2002,L", "1,2003,D"),
    ],
)
def test_the_study_says_which_termination_holds(ends, years, cause, records, claims, tmp_path):
    with pytest.raises(Refusal, match=r'claims.csv, line 2: id "1" is already ended.*keep ='):
        joined(tmp_path, records, claims)
    table, found = joined(tmp_path, records, claims, ends)
    assert (table.exposure.sum(), table.events.sum()) == (years, 1)
    assert table.events.sel(cause=cause).sum() == 1
    assert (found.counts.events_read, found.counts.events_outside_window) == (2, 1)


def test_every_row_of_both_files_is_reconciled(tmp_path):
    records = POLICY + "\n2,1950,2004\n3,1950,2011\n,1950,2000\n4,1850,1900\n1,1950,2005"
    claims = "1,2002,L\n1,2002,D\n9,2003,D\n2,2003,D\n3,2012,D\n4,1930,D\n2,,D"
    time = {"start": 2000.0, "end": 2010.0}
    table, found = joined(tmp_path, records, claims, {}, {"on_bad_row": "set-aside"}, time=time)
    assert {(each.file, each.reason, *each.runs[0]) for each in found.set_aside} == {
        ("input.csv", "blank id", 5, 5),
        ("claims.csv", "second termination", 3, 3),
        ("claims.csv", "unknown id", 4, 4),
        ("claims.csv", "termination in no spell", 5, 5),
        ("claims.csv", "missing exit", 8, 8),
    }
    assert list(vars(found.counts).values()) == [13, 4, 4, 5, 7, 1, 2, 4]
    assert table.exposure.sum() == 2 + 6 + 5


@pytest.mark.parametrize(
    ("records", "claims", "sections", "message"),
    [
        (POLICY, "01,2003,D", {}, 'claims.csv, line 2: id "01" has no record'),
        (POLICY, "1,2003-01-01,D", {}, "timed in dates, but the records in years"),
        (POLICY, "", {"time": {}}, "has no termination, and the window has no end"),
        ("id,birth,entry\n1,1850,1900", "", {}, "beyond 130 years"),
        ("birth,entry\n1950,2000", "", {}, "matched by id"),
        (POLICY + "\n1,1950,2000", "", {}, "as_at"),
        (SNAPSHOTS + "2000,1,1950,1,x\n2000,1,1950,2,x", "", {}, "line 2.*same snapshot.*line 3"),
    ],
)
def test_what_cannot_be_joined_is_refused(records, claims, sections, message, tmp_path):
    with pytest.raises(Refusal, match=message):
        joined(tmp_path, records, claims, **sections)


def test_amounts_and_groups_change_between_snapshots_and_only_a_new_group_is_a_move(tmp_path):
    rows = "2000.5,1,1950,1,x\n2001.5,1,1950,3,x\n2002.5,1,1950,5,y"
    table, _ = joined(tmp_path, SNAPSHOTS + rows, "1,2003.25,D")
    by_group = table.sum(["age", "calendar", "cause"])
    assert cells(by_group.exposure_amount) == {"x": 4, "y": 3.75}
    assert cells(by_group.events_amount) == {"y": 5}
    assert (cells(by_group.entries), cells(by_group.exits)) == ({"x": 1, "y": 1}, {"x": 1})


def test_a_policy_that_goes_missing_is_censored_half_way(tmp_path):
    rows = "2000,1,1950,1,x\n2000,2,1950,1,y\n2004,1,1950,1,x"
    table, found = joined(tmp_path, SNAPSHOTS + rows, "2,2005,D\n7,1990,D")
    assert cells(table.exposure.sum(["age", "calendar"])) == {"x": 10, "y": 2}
    assert "half-way (1 row, from input.csv, line 3). Give their exits" in warnings(found)
    assert "count as outside it (1 row, from claims.csv, line 2)" in warnings(found)
    assert (found.counts.rows_outside_window, found.counts.events_outside_window) == (2, 2)


def test_a_policy_listed_after_its_end_is_out_of_date_unless_it_was_reinstated(tmp_path):
    rows = SNAPSHOTS + "2000,1,1950,1,x\n2004,1,1950,1,x"
    table, found = joined(tmp_path, rows, "1,2003,L")
    assert table.exposure.sum() == 3
    assert "resumes_after" in warnings(found)
    table, _ = joined(tmp_path, rows, "1,2003,L\n1,2006,D", {"resumes_after": ["lapse"]})
    assert (table.exposure.sum(), table.events.sum()) == (5, 2)


def test_an_exit_that_later_snapshots_repeat_is_one_event():
    table, found = tabulated(
        """day,id,birth,entry,exit,status
        2000,1,1950,1990,2030,A
        2002,1,1950,1990,2001.5,D
        2004,1,1950,1990,2001.5,D
        2002,2,1950,2001,2003,A""",
        input={"columns": {"as_at": "day"}},
        time={"end": 2010.0},
    )
    assert (table.exposure.sum(), table.events.sum(), warnings(found)) == (2.5, 1, "")


def test_snapshots_that_give_a_policy_two_births_are_warned_of(tmp_path):
    _, found = joined(tmp_path, SNAPSHOTS + "2000,1,1950,1,x\n2004,1,1951,1,x", "")
    assert "line 2: the birth differs from that of the same id on line 3" in warnings(found)


def test_a_file_of_deaths_needs_no_status(tmp_path):
    table, _ = joined(tmp_path, POLICY, "1,2004,?", {"cause": "death"})
    assert cells(table.events) == {(53, 2003, "death", "all"): 1}


def test_a_cluster_gives_the_table_of_threads_and_leaves_no_working_file(tmp_path):
    random_policies(tmp_path, 0).to_csv(tmp_path / "spells.csv", index=False)
    keys = LIVES | {"terminations": "spells.csv"}
    compute = {"scheduler": "cluster", "workers": 1, "scratch": str(tmp_path / "shared")}
    table, _ = table_of(tmp_path, "spells.csv", compute=compute, **keys)
    xr.testing.assert_allclose(table, table_of(tmp_path, "spells.csv", **LIVES)[0])
    assert not list((tmp_path / "shared").glob("*/*"))
