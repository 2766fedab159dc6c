"""Records that cannot be meant are questioned by their lines, and honest ones are not."""

import numpy as np
import pandas as pd
import pytest

from decrement.config.loading import parse_study
from decrement.errors import Refusal
from decrement.inputs.records import overlaps
from tests.inputs.cells.studies import warnings
from tests.records import cells, tabulate_study, tabulated

HEADER = "id,entry_age,exit_age,status\n"


def said(text, *args, **sections):
    return warnings(tabulated(text, *args, **sections)[1])


def lives(count=300, born=("1940", "1985")):
    rng = np.random.default_rng(0)

    def days(first, last):
        return pd.to_datetime(rng.choice(pd.date_range(first, last), count))

    return pd.DataFrame(
        {
            "birth": days(*born),
            "entry": (entry := days("2000", "2005")),
            "exit": entry + pd.to_timedelta(rng.integers(1, 2500, count), "D"),
            "status": rng.choice(["A", "D"], count),
        }
    )


def with_date(frame, role, date, rows):
    frame.loc[10 : 9 + rows, role] = pd.Timestamp(date)
    return frame.to_csv(index=False)


@pytest.mark.parametrize(
    ("date", "rows"), [("1900-01-01", 1), ("1899-12-30", 4), ("1970-01-01", 20)]
)
def test_a_placeholder_birth_is_named_with_its_first_line(date, rows):
    assert f"line 12: the birth {date} is" in said(with_date(lives(), "birth", date, rows))


def test_a_placeholder_entry_is_questioned():
    frame = lives().drop(columns="birth")
    text = said(with_date(frame, "entry", "1970-01-01", 6), time={"scale": "duration"})
    assert "the entry 1970-01-01" in text


def test_people_who_were_born_on_such_a_day_are_not_questioned():
    assert not said(with_date(lives(), "birth", "1970-01-01", 2))
    assert not said(with_date(lives(born=("1895", "1910")), "birth", "1900-01-01", 1))


def test_an_event_on_the_date_for_still_in_force_is_questioned():
    frame = lives().assign(status="D")
    assert "line 12: the status is an event" in said(
        with_date(frame, "exit", "2099-12-31", 1), time={"end": pd.Timestamp("2012").date()}
    )


@pytest.mark.parametrize(
    ("ending", "doubted"),
    [
        ("T23:00:00Z", True),
        ("T18:30:00.000+00:00", True),
        (" 22:00:00", True),
        ("T00:00:00Z", False),
        ("T05:00:00Z", False),
        ("T12:00:00Z", False),
        (" 23:59:59", False),
        ("T23:00:00+01:00", False),
    ],
)
def test_only_times_that_are_midnight_further_east_are_questioned(ending, doubted):
    text = said(lives(20).to_csv(index=False, date_format=f"%Y-%m-%d{ending}"))
    assert ("local midnights" in text) == doubted


@pytest.mark.parametrize(("zone", "doubted"), [("UTC", True), ("Europe/Rome", False)])
def test_typed_midnights_are_questioned_unless_they_keep_their_zone(tmp_path, zone, doubted):
    frame = lives(20, born=("1980", "1990"))
    for role in ("birth", "entry", "exit"):
        frame[role] = frame[role].dt.tz_localize("Europe/Rome").dt.tz_convert(zone)
    study = parse_study({"input": {"path": frame, "kind": "records", "censored": "A"}}, tmp_path)
    assert ("local midnights" in warnings(tabulate_study(study, tmp_path)[1])) == doubted


@pytest.mark.parametrize(
    ("section", "keys", "rows"),
    [("episodes", {"cause": "sick"}, "id,start"), ("terminations", {"cause": "D"}, "id,exit")],
)
def test_the_dates_of_episodes_and_terminations_are_questioned_too(tmp_path, section, keys, rows):
    (tmp_path / "more.csv").write_text(f"{rows}\n1,2003-04-05T22:00:00Z\n")
    records = "id,birth,entry,exit,status\n1,1950-03-02,2000-01-01,2005-01-01,A"
    text = said(records, tmp_path, **{section: keys | {"path": "more.csv"}})
    assert "more.csv, first on line 2: dates have the time 22:00" in text


def test_a_year_of_birth_beside_dates_is_its_first_of_july_or_an_earlier_entry():
    rows = "birth,entry,exit,status\n1950,2010-07-01,2011-06-30,D\n2010,2010-03-01,2011-02-28,A"
    table, found = tabulated(rows)
    assert cells(table.exposure.sum(["calendar", "group"])) == pytest.approx({0: 1, 60: 1})
    assert "1 July" in warnings(found)


def test_a_blank_year_of_birth_is_a_bad_row():
    rows = "birth,entry,exit,status\n1950,2010-07-01,2011-06-30,D\n,2010-03-01,2011-02-28,A"
    with pytest.raises(Refusal, match="line 3: birth is missing"):
        tabulated(rows)


def test_births_that_are_all_on_1_january_are_questioned():
    frame = lives()
    frame["birth"] = frame["birth"].dt.strftime("%Y-01-01")
    text = said(frame.to_csv(index=False))
    assert "half a year too old" in text
    assert "unknown date" not in text


@pytest.mark.parametrize("mark", ["NA", "NULL", ".", "alive"])
def test_a_mark_that_becomes_an_event_is_questioned_until_the_study_lists_it(mark):
    rows = HEADER + f"1,60,61,A\n2,60,62,C50\n3,60,63,{mark}"
    causes = {"cancer": ["C50"], "other": ["*"]}
    assert f'line 4: the status "{mark}"' in said(rows, causes=causes)
    assert not said(rows, causes=causes | {"other": ["*", mark]})
    assert not said(rows, causes=causes, input={"censored": ["A", mark]})


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("P7,60,61,D\nP8,60,61,A\nP7,61,62,D", "line 2: this spell ends in death"),
        ("P7,62,63,A\nP7,60,61,dead", "line 2: this spell goes on after the death"),
    ],
)
def test_an_id_that_outlives_its_death_is_named_by_line_alone(rows, words):
    text = said(HEADER + rows)
    assert words in text
    assert "P7" not in text


@pytest.mark.parametrize("cause", ["lapse", "relapse", "mortgage", "death of spouse"])
def test_other_events_may_recur_before_a_death(cause):
    assert not said(HEADER + f"7,60,61,{cause}\n7,61,62,{cause}\n7,62,63,A\n7,63,64,death")


def test_two_births_are_found_across_files_and_buckets_and_again_from_the_cache(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(overlaps, "SPELLS_AT_ONCE", 100)
    first = lives().assign(id=lambda frame: "P" + frame.index.astype(str), status="A")
    later = first.assign(entry="2013-01-01", exit="2014-01-01")
    first.to_csv(tmp_path / "a.csv", index=False)
    later.to_csv(tmp_path / "b.csv", index=False)
    assert not said(None, tmp_path, name="*.csv")
    (tmp_path / "b.csv").write_text(with_date(later, "birth", "1900-01-01", 1))
    text = said(None, tmp_path, name="*.csv")
    assert "line 12: the birth differs from that of the same id on line 12 of b.csv" in text
    assert said(None, tmp_path, name="*.csv") == text


def test_years_of_followup_that_are_read_as_days_are_questioned():
    rng = np.random.default_rng(0)
    age = rng.integers(50, 90, 4000)
    died = rng.random(4000) < 0.005 * np.exp(0.09 * (age - 50))
    frame = pd.DataFrame({"entry_age": age, "followup": 0.9, "status": np.where(died, "D", "A")})
    grid = {"age": [50, 60, 70, 80]}
    text = frame.to_csv(index=False)
    assert "followup_unit" in said(text, grid=grid, time={"followup_unit": "days"})
    assert not said(text, grid=grid)


@pytest.mark.parametrize(
    "time", [{"followup_unit": "months"}, {"exit_day": "excluded"}, {"year": "365.25"}]
)
def test_a_key_for_which_the_records_have_no_column_is_named(time):
    assert said(HEADER + "1,60,61,A", time=time).startswith(f"{next(iter(time))} under [time]")
