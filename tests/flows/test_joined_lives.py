"""Policies of one life, against a count that goes a quarter of a year at a time."""

from collections import Counter, defaultdict

import numpy as np
import pytest
import xarray as xr

from decrement.errors import Refusal
from decrement.inputs.records import shuffle
from tests.records import cells, tabulated

HEADER = "id,who,birth,entry,exit,status,amount,group\n"


def by_lives(text, folder=None, lives=(), given=(), **sections):
    keys = {"columns": {"life": "who"}, **dict(given)}
    return tabulated(text, folder, input=keys, lives={"ended_by": ["D"], **dict(lives)}, **sections)


def random_policies(random):
    """Each as (life, birth, entry, exit, status, amount, group), with times in quarters."""
    for life in range(60):
        birth, death = random.integers(7780, 7800), random.integers(8016, 8050)
        for _ in range(random.integers(1, 5)):
            entry = random.integers(8000, 8016)
            exit_, status = entry + random.integers(1, 30), random.choice(list("ALS"))
            if exit_ >= death:
                exit_, status = death + random.integers(2), random.choice(list("DDA"))
            yield (
                life,
                birth,
                entry,
                exit_,
                status,
                random.integers(1, 9),
                random.choice(list("xxy")),
            )


def counted_slowly(policies):
    deaths, units, sums = {}, defaultdict(list), defaultdict(Counter)
    for life, _, _, exit_, status, _, _ in policies:
        if status == "D":
            deaths[life] = min(exit_, deaths.get(life, exit_))
    for life, birth, entry, exit_, status, amount, group in policies:
        if exit_ >= deaths.get(life, np.inf):
            exit_, status = deaths[life], "D"
        units[life, birth, group].append((entry, exit_, status, amount))
    for (_, birth, group), held in units.items():
        held.sort(key=lambda policy: policy[0])
        for now in range(8000, 8060):
            cell = (now - birth) // 4, now // 4
            total = sum(amount for entry, exit_, _, amount in held if entry <= now < exit_)
            leaving = Counter()
            for _, exit_, status, amount in held:
                leaving[status] += amount * (exit_ == now + 1 and status != "A")
            for name, power in (("_amount", 1), ("_amount_squared", 2)):
                sums["exposure" + name][*cell, group] += total**power / 4
                for status, amount in leaving.items():
                    sums["events" + name][*cell, status, group] += amount**power
            sums["exposure"][*cell, group] += (total > 0) / 4
            if +leaving and not any(entry <= now + 1 < exit_ for entry, exit_, _, _ in held):
                status = next(s for _, exit_, s, _ in held if exit_ == now + 1 and s != "A")
                sums["events"][*cell, status, group] += 1
    return {name: dict(+each) for name, each in sums.items()}


def as_text(policies):
    return HEADER + "\n".join(
        f"{n},{life},{birth / 4},{entry / 4},{exit_ / 4},{status},{amount},{group}"
        for n, (life, birth, entry, exit_, status, amount, group) in enumerate(policies)
    )


@pytest.mark.parametrize("seed", range(4))
def test_lives_and_amounts_equal_a_count_by_quarters(seed, monkeypatch):
    monkeypatch.setattr(shuffle, "ROWS_AT_ONCE", 50)
    policies = list(random_policies(np.random.default_rng(seed)))
    table, found = by_lives(as_text(policies))
    for name, expected in counted_slowly(policies).items():
        assert cells(table[name]) == pytest.approx(expected), name
    assert found.counts.rows_used == found.counts.rows_read == len(policies)
    assert found.counts.events_tabulated == table.events.sum()
    assert found.counts.events_outside_window >= 0


def test_a_flat_standard_expects_its_rate_of_each_exposure(tmp_path):
    (tmp_path / "rates.csv").write_text("age,rate\n" + "".join(f"{x},0.1\n" for x in range(99)))
    policies = list(random_policies(np.random.default_rng(9)))
    standard = {"table": "rates.csv", "causes": ["L"], "by": []}
    table, _ = by_lives(as_text(policies), tmp_path, standard=standard)
    slow = counted_slowly(policies)
    strata = table.stratum_sums.sum(["stratum", "group"]).to_series()
    lapsed = sum(x for cell, x in slow["events_amount"].items() if cell[2] == "L")
    for name, value in {
        "expected": sum(slow["exposure"].values()) / 10,
        "amount_expected": sum(slow["exposure_amount"].values()) / 10,
        "amount_expected_squares": sum(slow["exposure_amount_squared"].values()) / 10,
        "amount_actual": lapsed,
    }.items():
        assert strata[name] == pytest.approx(value)


def test_a_death_on_three_policies_is_one_event_with_the_whole_amount(tmp_path):
    table, found = by_lives(
        HEADER
        + """1,Ann,1950-01-01,2019-01-01,2019-12-31,D,1,x
        2,Ann,1950-01-01,2019-07-01,2020-01-03,D,2,x
        3,Ann,1950-01-01,2019-03-01,,A,4,x""",
        tmp_path,
        time={"end": "2022-12-31"},
    )
    assert cells(table.events) == {(69, 2019, "D", "x"): 1}
    assert cells(table.events_amount_squared) == {(69, 2019, "D", "x"): 49}
    assert (table.exposure.sum(), table.entries.sum(), table.exits.sum()) == (1, 0, 0)
    assert (found.counts.events_read, found.counts.events_outside_window) == (3, 2)
    assert any("(1 row, from input.csv, line 4)" in n.text for n in found.notes if n.warning)
    assert not [file for file in (tmp_path / "cache").rglob("*") if file.is_file()]


@pytest.mark.parametrize(("policy", "years"), [("oldest", [1, 1, 1, 1]), ("newest", [2, 2])])
def test_a_life_has_the_duration_of_one_policy(policy, years):
    table, found = by_lives(
        HEADER + "1,a,1950,2000,2004,A,1,x\n2,a,1950,2002,2004,A,1,x",
        lives={"duration_from": policy},
        time={"scale": "duration"},
    )
    assert table.exposure.sum(["calendar", "group"]).values.tolist() == years
    assert any("duration_from" in note.text for note in found.notes)


@pytest.mark.parametrize(
    ("row", "message", "aside"),
    [
        ("2,a,1951,2001,2002,A,1,x", 'line 2: who "a" has another birth in input.csv, line 4', 2),
        ("2,a,1950,2006,2007,L,1,x", 'line 4: who "a" has a policy that starts after', 1),
        ("1,a,1950,2001,2002,A,1,x", 'line 2: id "1" has a spell that overlaps', 2),
    ],
)
def test_policies_that_contradict_each_other_are_bad_rows(row, message, aside):
    text = HEADER + "1,a,1950,2000,2005,D,1,x\n9,b,1950,2000,2005,A,1,x\n" + row
    with pytest.raises(Refusal, match=message):
        by_lives(text)
    counts = by_lives(text, given={"on_bad_row": "set-aside"})[1].counts
    assert (counts.rows_set_aside, counts.rows_used) == (aside, 3 - aside)
    assert counts.events_read == counts.events_tabulated + counts.events_set_aside


def test_blank_lives_are_apart_and_a_life_in_two_groups_is_warned_of():
    rows = "1,,1950,2000,2001,A,1,x\n2,,1960,2000,2001,A,1,x\n"
    table, found = by_lives(HEADER + rows + "3,a,1950,2000,2001,A,1,x\n4,a,1950,2000,2001,A,1,y")
    assert table.exposure.sum() == 4
    said = " ".join(note.text for note in found.notes)
    assert "a life of their own (2 rows)" in said
    assert "several groups" in said


def test_the_causes_that_end_a_life_must_be_said_and_spelt_right():
    text = HEADER + "1,a,1950,2000,2005,D,1,x"
    with pytest.raises(Refusal, match="ended_by"):
        tabulated(text, input={"columns": {"life": "who"}})
    with pytest.raises(Refusal, match='ended_by names "death"'):
        by_lives(text, lives={"ended_by": ["death"]})


def test_episodes_belong_to_the_life(tmp_path):
    (tmp_path / "ill.csv").write_text("id,start,end\na,2001.5,2002.25\na,2003,2003.5\n")
    episodes = {"path": "ill.csv", "cause": "ill", "lag": 0.5}
    two = HEADER + "1,a,1950,2000,2003,A,1,x\n2,a,1950,2001,2005,D,1,x"
    table, _ = by_lives(two, tmp_path, episodes=episodes)
    one, _ = tabulated(HEADER + "a,a,1950,2000,2005,D,1,x", tmp_path, episodes=episodes)
    names = ["exposure", "events", "time_away", "entries"]
    xr.testing.assert_allclose(table[names], one[names])


def test_two_runs_agree_to_the_last_digit():
    random = np.random.default_rng(0)
    rows = (f"{n},{n // 2},1950,2000,{2001 + x},D,{x},x" for n, x in enumerate(random.random(200)))
    text = HEADER + "\n".join(rows)
    xr.testing.assert_identical(by_lives(text)[0], by_lives(text)[0])
