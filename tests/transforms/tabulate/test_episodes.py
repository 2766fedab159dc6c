import numpy as np
import pandas as pd
import pytest

from decrement.config.estimate import Estimate
from decrement.config.loading import parse_study
from decrement.errors import Refusal
from decrement.transforms.estimate import estimate
from tests.records import tabulate_study

AGES = "id,entry_age,exit_age,status\n"


@pytest.fixture
def run(tmp_path):
    def run(records, episodes, *, time=None, on_bad_row="refuse", **keys):
        (tmp_path / "lives.csv").write_text(records)
        (tmp_path / "episodes.csv").write_text(episodes)
        source = {"path": "lives.csv", "kind": "records", "censored": [], "on_bad_row": on_bad_row}
        episodes = {"path": "episodes.csv", "cause": "ill"} | keys
        study = parse_study({"input": source, "episodes": episodes, "time": time or {}}, tmp_path)
        return tabulate_study(study, tmp_path / "scratch")

    return run


def total(table, name, **labels):
    return table[name].sel(labels).sum().item()


def test_time_away_leaves_the_exposure_and_lands_at_its_ages(run):
    records = AGES + "a,30,33,\nb,30,31.5,death\nc,30,32,death\n"
    episodes = "id,start,end\na,30.75,31.25\nb,31.2,\na,29.5,30.25\na,35,36\n"
    table, reconciliation = run(records, episodes)
    assert table.time_away.values.ravel() == pytest.approx([0.5, 0.55, 0])
    assert table.exposure.values.ravel() == pytest.approx([2.5, 1.95, 1])
    assert table.events.sel(cause="ill").values.ravel().tolist() == [1, 1, 0]
    assert total(table, "events", cause="death") == total(table, "events_away", age=31) == 1
    assert reconciliation.detected["episodes.csv"]["separator"] == ","
    assert list(vars(reconciliation.counts).values()) == [7, 5, 2, 0, 6, 3, 3, 0]


def test_gini_s_rules_for_conceptions(run):
    # The first wife's second child comes within the pause; the widow's comes after her exit.
    records = AGES + "wife,20,30,death\nwidow,20,25,widowed\n"
    births = "id,start\nwife,21\nwife,21.9\nwidow,25.5\n"
    table, _ = run(records, births, lag=9, pause=12, unit="months", recorded_after="widowed")
    conceptions = table.events.sel(cause="ill").squeeze()
    assert conceptions.age[conceptions > 0].values.tolist() == [20, 21, 24]
    assert total(table, "time_away") == pytest.approx(0.9 + 1 + 0.25)
    assert total(table, "exposure") == pytest.approx(9.25 - 1.9 + 4.75)


@pytest.mark.parametrize(("exit_day", "age"), [("included", 60), ("excluded", 59)])
def test_a_dated_episode_starts_as_an_exit_on_that_day_would(run, exit_day, age):
    records = "id,birth,entry,exit,status\n7,1961-05-10,2020-01-01,2021-12-31,\n"
    table, _ = run(records, "id,start,end\n7,2021-05-10,2021-05-20\n", time={"exit_day": exit_day})
    assert total(table, "events", age=age, calendar=2021) == 1
    assert total(table, "time_away") == pytest.approx(10 / 365)


def test_ids_that_compiled_code_reads_as_numbers_find_their_episodes(run, monkeypatch):
    records = "id,birth,entry,exit,status\n7,1961-05-10,2020-01-01,2021-12-31,\n"
    episodes = "id,start,end\n7,2021-05-10,2021-05-20\n"
    expected, _ = run(records, episodes)
    monkeypatch.setattr("decrement.inputs.files.delimited.WORTH_COMPILING", 0)
    assert run(records + "\n", episodes)[0].identical(expected)


def test_a_lag_ends_the_window_early_for_lives_still_observed(run):
    records = "id,birth,entry,exit,status\na,1990,2020,,\nb,1990,2020,2099,\n"
    table, _ = run(records, "id,start\n", time={"end": 2023.0}, lag=0.75)
    assert (total(table, "exposure"), total(table, "time_away")) == (4.5, 0)


def test_random_histories_equal_a_count_in_steps(run):
    random, steps = np.random.default_rng(2), 8
    lives, episodes, counted = [], [], np.zeros((3, 5))
    for life in range(60):
        marks = np.sort(random.choice(5 * steps, 6, replace=False)).reshape(3, 2)
        episodes += [(life, *mark / steps) for mark in marks]
        for entry, leaves in np.sort(random.choice(5 * steps, 4, replace=False)).reshape(2, 2):
            lives.append((life, entry / steps, leaves / steps, ""))
            for step in range(entry, leaves):
                away = any(start <= step < end for start, end in marks)
                counted[int(away), step // steps] += 1 / steps
                counted[2, step // steps] += step + 1 in marks[:, 0]
    table, _ = run(
        pd.DataFrame(lives, columns=AGES.strip().split(",")).to_csv(index=False),
        pd.DataFrame(episodes, columns=["id", "start", "end"])
        .sample(frac=1, random_state=0)
        .to_csv(index=False),
    )
    found = [table[name].values.ravel() for name in ("exposure", "time_away", "events")]
    assert np.array(found) == pytest.approx(counted)


def histories(rate, away, lives, until):
    """Episodes of lives who are at risk from age 0, and are away for `away(size)` after each."""
    random = np.random.default_rng(3)
    absence = away(random, (lives, 30))
    end = np.cumsum(random.exponential(1 / rate, absence.shape) + absence, axis=1)
    frame = pd.DataFrame({"id": np.repeat(range(lives), 30), "end": end.ravel()})
    frame["start"] = frame["end"] - absence.ravel()
    records = pd.DataFrame({"id": range(lives), "entry_age": 0, "exit_age": until, "status": ""})
    return records.to_csv(index=False), frame[frame.start <= until].round(3)


def test_sickness_quotients_recover_their_truth_in_both_of_gini_s_cases(run):
    records, spells = histories(1.5, lambda random, size: random.exponential(0.4, size), 8000, 4)
    table = estimate(run(records, spells.to_csv(index=False))[0], Estimate()).squeeze()
    first_year, steady = table.sel(age=0), table.sel(age=3)
    assert table.rate.values == pytest.approx([1.5] * 4, rel=0.035)
    assert steady.mean_duration == pytest.approx(0.4, rel=0.035)
    assert steady.q_temporary == pytest.approx(1.5 / (1 + 0.4 * 1.5), rel=0.03)
    assert steady.q_temporary_new == pytest.approx(first_year.events.item() / 8000, rel=0.03)


def test_a_lagged_recurrent_event_recovers_its_rate_up_to_the_last_age(run):
    records, conceptions = histories(0.8, lambda _, size: np.ones(size), 8000, 4)
    births = conceptions.assign(start=conceptions.start + 0.75).query("start <= 4")
    table, _ = run(records, births[["id", "start"]].to_csv(index=False), lag=0.75, pause=1)
    rates = (table.events / table.exposure).values.ravel()
    assert rates == pytest.approx([0.8] * 4, rel=0.08)


BAD_EPISODES = """\
id,start,end
a,30.1,30.6
a,30.2,30.3
a,30.4,30.5
a,soon,31
a,32,31
,31,31
z,31,31
"""


def test_every_kind_of_bad_episode_is_refused_at_once(run):
    with pytest.raises(Refusal) as refusal:
        run(AGES + "a,30,33,\n", BAD_EPISODES)
    for words in [
        'line 3: id "a" starts an episode during an earlier one',
        "episodes.csv, line 2 (and 1 more row)",
        'line 5: start "soon" is not a number',
        'line 6: end "31" is before start "32"',
        "line 7: id is blank",
        'line 8: id "z" has no record',
    ]:
        assert words in str(refusal.value)


def test_bad_episodes_can_be_set_aside(run):
    table, reconciliation = run(AGES + "a,30,33,\n", BAD_EPISODES, on_bad_row="set-aside")
    assert total(table, "time_away") == pytest.approx(0.5)
    assert list(vars(reconciliation.counts).values()) == [8, 2, 0, 6, 7, 1, 0, 6]
    assert len(reconciliation.set_aside) == 5


@pytest.mark.parametrize(
    ("records", "episodes", "keys", "words"),
    [
        ("entry_age,exit_age,status\n1,2,\n", "id,start\na,1\n", {}, "need an id"),
        (AGES + "a,1,2,\n", "id,starts\na,1\n", {}, 'Did you mean "starts"'),
        (AGES + "a,1,2,\n", "id,start\na,2020-01-01\n", {}, "timed in dates"),
        (AGES + "a,1,2,ill\n", "id,start\na,1\n", {}, "another name"),
        (AGES + "a,1,2,dead\n", "id,start\na,1\n", {"recorded_after": "ded"}, '"dead"'),
        (AGES + "a,1,2,\n", "id,start\na,1\n", {"lag": 274}, "check unit"),
    ],
)
def test_episodes_that_do_not_fit_the_records_are_refused(run, records, episodes, keys, words):
    with pytest.raises(Refusal, match=words):
        run(records, episodes, **keys)
