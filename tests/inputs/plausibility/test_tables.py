"""Tables of cells that cannot be meant are questioned, and honest ones are not."""

import numpy as np
import pandas as pd
import pytest

import decrement
from decrement.errors import Refusal
from tests.inputs.cells.studies import read, read_study, study_in, warnings

AGES = np.arange(40, 90, 5)
MORTALITY = 0.002 * np.exp(0.095 * (AGES - 40))
PEOPLE = np.linspace(310_000, 61_000, len(AGES)).round()
DEATHS = (MORTALITY * PEOPLE).round()
CLASSES = [f"{age}-{age + 4}" for age in AGES]


def frame(**columns):
    return pd.DataFrame({"age": CLASSES, "events": DEATHS, "exposure": PEOPLE} | columns)


def said(folder, *frames, keys="", kind="exposures"):
    return warnings(read(folder, pd.concat(frames).to_csv(index=False), keys, kind)[1])


def published(folder, cells, kind="exposures", **sections):
    study = {"input": {"path": cells, "kind": kind}, "publish": {"formats": []}} | sections
    with pytest.warns(decrement.TableWarning) as caught:
        decrement.run(study, out=folder, direct=True)
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (frame(exposure=PEOPLE / 1000), "in thousands"),
        (frame(events=PEOPLE, exposure=DEATHS), "swapped"),
        (frame(events=50_000, exposure=100), "above 250 a year"),
        (frame(events=np.where(AGES < 50, 9999, DEATHS // 20)), "line 2: events is a figure"),
        (frame(exposure=np.where(AGES == 60, 9_999_999, PEOPLE)), "line 6: exposure is a figure"),
    ],
)
def test_counts_in_a_wrong_unit_or_with_a_placeholder_are_questioned(tmp_path, cells, words):
    assert words in said(tmp_path, cells)


def test_the_one_year_that_is_in_thousands_is_named_though_the_years_are_pooled(tmp_path):
    years = frame(calendar=2019), frame(calendar=2020, exposure=PEOPLE / 1000)
    assert 'calendar "2020"' in said(tmp_path, *years, keys='[grid]\ncalendar = "pooled"')


def test_a_header_in_thousands_is_questioned_whatever_the_rates(tmp_path):
    cells = frame().rename(columns={"exposure": "Pop ('000)"})
    assert "thousands" in said(tmp_path, cells, keys='columns = { exposure = "Pop (\'000)" }')


@pytest.mark.parametrize("per", [100, 1000, 100_000])
def test_given_rates_with_no_per_are_told_which_to_set(tmp_path, per):
    cells = pd.DataFrame({"age": CLASSES, "rate": per * MORTALITY})
    assert f"per = {per} " in said(tmp_path, cells, kind="probabilities")
    assert not said(tmp_path, cells, keys=f"per = {per}", kind="probabilities")


@pytest.mark.parametrize(
    "cells",
    [
        frame(),
        frame(events=(PEOPLE * np.linspace(2.5, 0.4, 10)).round()),  # lapses
        frame(events=(PEOPLE * np.linspace(1.5, 4, 10)).round()),  # sickness
        frame(events=np.linspace(80, 900, 10).round(), exposure=np.linspace(12, 25, 10)),  # ICU
        frame(events=(MORTALITY * 12 * PEOPLE).round()),  # dialysis
        frame(events=[0, 0, 1, 0, 1, 1, 2, 1, 3, 2], exposure=np.geomspace(2, 0.003, 10)),
        frame(age=range(101, 111), events=30, exposure=np.linspace(60, 12, 10)),
        frame(age=range(20, 30), events=np.linspace(900, 400, 10), exposure=300),  # conceptions
        frame(events=np.where(AGES == 45, 999, DEATHS)),
        frame(age=range(10), events=[999, 70, 40, 30, 22, 20, 18, 17, 15, 15], exposure=2e5),
    ],
)
def test_honest_tables_are_not_questioned_however_high_their_rates(tmp_path, cells):
    assert not said(tmp_path, cells)


def test_chance_alone_raises_no_doubt_among_many_small_groups_and_causes(tmp_path):
    rng = np.random.default_rng(1)
    cells = [
        frame(group=f"g{group}", cause=cause, events=rng.poisson(rate * 2, 10), exposure=2)
        for group in range(40)
        for cause, rate in zip("abcde", (20, 10, 10, 1, 0.1), strict=True)
    ]
    assert not said(tmp_path, *cells)


def causes(**shares):
    rng = np.random.default_rng(0)
    parts = dict(zip("abc", rng.poisson(DEATHS / 3, (3, len(AGES))), strict=True))
    return [
        frame(cause=name, events=sum(parts[part] for part in held)) for name, held in shares.items()
    ]


@pytest.mark.parametrize("keys", ["", '[causes]\none = ["x"]\nother = ["*"]'])
@pytest.mark.parametrize(("held", "words"), [("abc", '"x", "y", "z"'), ("ac", '"x", "z"')])
def test_a_cause_that_sums_others_is_named_with_them(tmp_path, keys, held, words):
    cells = causes(x="a", y="b", z="c", w=held)
    assert f'"w" looks as if it held {words}, which' in said(tmp_path, *cells, keys=keys)


def test_both_mends_of_an_undeclared_total_work(tmp_path):
    cells = causes(x="a", y="b", w="ab")
    assert not said(tmp_path, *cells, keys='leave_out = { cause = "w" }')
    assert not said(tmp_path, *cells, keys="totals = []")


def test_a_name_tells_a_total_whose_parts_are_not_all_listed(tmp_path):
    cells = causes(**{"All cancers": "ab", "Lung cancer": "a", "Stroke": "abc"})
    assert '"All cancers" looks as if it held "Lung cancer"' in said(tmp_path, *cells)
    assert "as a part" in said(tmp_path, *causes(**{"Cancer": "ab", "of which lung": "a"}))
    assert not said(tmp_path, *causes(**{"All other causes": "ab", "Lung cancer": "c"}))


@pytest.mark.parametrize("form", ["{} {}", "{1} {0}", "{1} [{0}]", "[{}] {}"])
def test_a_range_of_codes_beside_a_name_holds_the_codes_within_it(tmp_path, form):
    names = [("C00-D48", "Growths"), ("C33-C34", "Lung"), ("I00-I99", "Heart")]
    cells = causes(**dict(zip([form.format(*n) for n in names], ["ab", "a", "c"], strict=True)))
    table, found = read(tmp_path, pd.concat(cells).to_csv(index=False))
    assert table.events.sum() == cells[0].events.sum() + cells[2].events.sum()
    assert not warnings(found)


def test_an_unnamed_total_among_groups_or_ages_is_questioned(tmp_path):
    north, south = frame(group="N"), frame(group="S", events=DEATHS + 70, exposure=PEOPLE / 2)
    whole = frame(group="UK", events=2 * DEATHS + 70, exposure=1.5 * PEOPLE)
    assert 'group "UK" looks as if it held "N", "S"' in said(tmp_path, north, south, whole)
    last = pd.DataFrame({"age": ["90+"], "events": DEATHS.sum(), "exposure": PEOPLE.sum()})
    assert 'line 12: the age "90+" looks as if' in said(tmp_path, frame(), last)


def test_a_missing_mark_that_a_catch_all_takes_is_questioned(tmp_path):
    keys = '[causes]\none = ["x"]\nother = ["*"]'
    assert '"NA" counts as the cause "other"' in said(tmp_path, *causes(x="a", NA="b"), keys=keys)


def two_files(folder, deaths, people, keys=""):
    for name, years, drop in (("deaths", deaths, "exposure"), ("people", people, "events")):
        cells = pd.concat(frame(calendar=year) for year in years)
        cells.drop(columns=drop).to_csv(folder / f"{name}.csv", index=False)
    study = study_in(folder, f'absent = "zero"\n{keys}', path='["deaths.csv", "people.csv"]')
    return warnings(read_study(study)[1])


def test_a_year_that_one_file_lacks_is_named_and_is_never_pooled_as_no_exposure(tmp_path):
    assert 'deaths.csv has no rows for "2020"' in two_files(tmp_path, [2021], [2020, 2021])
    assert 'people.csv has no rows for "2020"' in two_files(tmp_path, [2020, 2021], [2021])
    assert not two_files(tmp_path, [2020, 2021], [2021], "[time]\nstart = 2021.0")
    with pytest.raises(Refusal, match='no rows for "2020"'):
        two_files(tmp_path, [2020, 2021], [2021], '[grid]\ncalendar = "pooled"')


@pytest.mark.parametrize(("last", "doubted"), [("85+", True), ("85", False), ("110+", False)])
def test_a_q_of_1_is_questioned_in_an_open_class_that_many_reach(tmp_path, last, doubted):
    rows = f"age,q_independent | {int(last.strip('+')) - 1},0.2 | {last},1"
    assert ("open class" in warnings(read(tmp_path, rows, kind="probabilities")[1])) == doubted


def test_side_tables_are_reviewed_too(tmp_path):
    standard = pd.DataFrame({"age": CLASSES, "rate": 1000 * MORTALITY})
    assert "mortality does" in published(tmp_path / "a", frame(), standard={"table": standard})
    cells = pd.DataFrame({"age": ["0-19", "20-39", "40+"], "events": [9, 20, 400], "exposure": 1e4})
    births = pd.DataFrame({"age": ["20-29", "30-39"], "rate": [1.2, 0.8]})
    assert "15 children" in published(tmp_path / "b", cells, stationary={"fertility": births})


@pytest.mark.parametrize(("rate", "words"), [(1.2, "under 2 years"), (1e-4, "beyond age 130")])
def test_a_life_table_of_impossible_length_is_questioned(tmp_path, rate, words):
    cells = frame(age=[*CLASSES[:-1], "85+"], events=rate * PEOPLE)
    assert words in published(tmp_path, cells, life_table={})


@pytest.mark.parametrize(
    "keys",
    [
        "per = 1000",
        'sheet = "Deaths"',
        'member = "deaths.csv"',
        'date_order = "day-first"',
        'bare_ages = "lower-edges"',
        'censored = ["alive"]',
        'totals = ["Untied Kingdom"]',
        '[time]\nexit_day = "excluded"',
    ],
)
def test_a_key_that_a_table_of_counts_gives_no_use_is_named(tmp_path, keys):
    key = keys.split("\n")[-1].split()[0]
    assert said(tmp_path, frame(), keys=keys).startswith(key)


def test_under_suppression_the_run_warns_but_the_release_holds_no_such_warning(tmp_path):
    cells = frame(events=np.select([AGES == 40, AGES == 50], [3, 99_999], DEATHS))
    words = "a withheld one"
    assert words in published(tmp_path, cells, publish={"formats": [], "suppress_below": 5})
    assert words not in (tmp_path / "latest/manifest.json").read_text()


def test_the_idle_keys_of_later_stages_are_named(tmp_path):
    text = published(
        tmp_path,
        frame(),
        estimate={"assumption": "uniform-single"},
        graduate={"method": "gompertz", "duration_order": 3},
        gates={"max_ex_change": 1, "min_events": 5},
    )
    for key in ("assumption", "duration_order", "max_ex_change", "min_events"):
        assert f"{key} under [" in text
