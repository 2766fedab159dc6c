import numpy as np
import pandas as pd
import pytest
import xarray as xr

import decrement
from decrement import Refusal
from decrement.datasets import table as tables
from tests.transforms.standard.book import figures, policies, tabulated

pytestmark = pytest.mark.filterwarnings("ignore::decrement.TableWarning")

AXES = {
    "age": [*map(str, range(60, 67)), "67+"],
    "calendar": range(2018, 2022),
    "sex": [*"FM"],
    "area": [*"abc"],
}
CELLS = figures(lambda rows: np.random.default_rng(1).integers(20, 60, len(rows)), "events", **AXES)
CELLS["exposure"] = np.random.default_rng(2).uniform(100, 900, len(CELLS))
CELLS["region"] = CELLS.area.map({"a": "north", "b": "north", "c": "south"})
NATIONAL = figures(
    lambda rows: 0.05 * 0.8 ** (rows.calendar - 2018) * np.where(rows.sex == "M", 2, 1),
    "rate",
    age=["0+"],
    calendar=range(2018, 2022),
    sex=[*"FM"],
)
STANDARD = {"table": {"path": NATIONAL, "columns": {"group": "sex"}}}
BOTH = {"add_totals": ["sex", "area"], "rolling": 3}


def table_of(cells=CELLS, groups=("sex", "area"), standard=None, **grid):
    keys = {"columns": {"group": list(groups)}, "grid": grid, "standard": standard}
    return decrement.tabulate(cells, kind="exposures", **keys)


def test_a_total_in_a_rolling_period_goes_through_the_stages_as_its_summed_counts_would():
    table = decrement.life_table(decrement.graduate(decrement.estimate(table_of(**BOTH))))
    assert table.is_total.values.tolist() == [0] * 6 + [1] * 6
    assert table.calendar.values.tolist() == [2018, 2019]
    summed = CELLS.query("sex == 'M' and calendar >= 2019").groupby("age", as_index=False)
    alone = decrement.tabulate(summed[["events", "exposure"]].sum(), kind="exposures")
    alone = decrement.life_table(decrement.graduate(decrement.estimate(alone)))
    for name in ("rate_upper", "rate_graduated", "ex_lower"):
        found = table[name].sel(group="M / Total", calendar=2019)
        assert found.values.ravel() == pytest.approx(alone[name].values.ravel(), nan_ok=True)


def test_a_total_that_would_repeat_an_area_is_left_out():
    table = table_of(CELLS.query("sex == 'F'"), ("region", "area"), add_totals=["region", "area"])
    totals = table.group[table.is_total == 1].values.tolist()
    assert totals == ["north / Total", "south / Total", "Total / Total"]
    only_region = table_of(CELLS.query("sex == 'F'"), ("region", "area"), add_totals="region")
    assert "adds nothing" in only_region.attrs["findings"]


def test_a_sum_with_an_unreported_part_is_unreported():
    events = table_of(CELLS[1:], **BOTH).events.isnull().any(["age", "cause"])
    assert events.sum("group").values.tolist() == [4, 0]


@pytest.mark.parametrize("kind", ["cells", "records"])
def test_actual_over_expected_counts_nothing_twice_and_totals_expect_what_their_parts_do(kind):
    standard = STANDARD | {"by": ["calendar", "sex", "age", "group"], "factors": "sex"}
    if kind == "cells":
        plain, both = table_of(standard=standard), table_of(standard=standard, **BOTH)
    else:
        book = policies(3).assign(area=np.resize([*"abc"], 14))
        keys = {"columns": {"group": ["sex", "area"]}, "standard": standard | {"causes": "death"}}
        plain, both = tabulated(book, **keys), tabulated(book, grid=BOTH, **keys)
    for name in ("smr_actual", "smr_expected"):
        xr.testing.assert_allclose(both[name].sel(segment=plain.segment), plain[name])
    xr.testing.assert_allclose(both.relativity, plain.relativity)
    assert set(both.segment_by.drop_sel(segment=plain.segment).values) == {"group"}
    ratio = both.smr.sel(segment=["all", "group Total / Total"]).values
    assert ratio[0] == pytest.approx(ratio[1])
    parts = plain.expected_events_total.sel(calendar=slice(2019, None), group=["F / a", "M / a"])
    found = both.expected_events_total.sel(calendar=2019, group="Total / a")
    assert found.values == pytest.approx(parts.sum(["calendar", "group"]).values)


def test_a_release_reports_each_event_once_and_is_the_same_in_chunks(tmp_path, monkeypatch):
    study = {
        "input": {"path": CELLS, "kind": "exposures", "columns": {"group": ["sex", "area"]}},
        "grid": BOTH,
        "standard": STANDARD,
        "life_table": {},
        "publish": {"formats": ["csv", "html", "xlsx", "hmd"]},
    }
    release = decrement.run(study, tmp_path / "whole", direct=True)
    report = (release / "report.html").read_text()
    assert f"{CELLS.exposure.sum():,.0f}" in report
    assert report.count(f">{CELLS.events.sum():,}<") >= 2
    years = pd.read_csv(release / "single_years.csv").query("is_total == 0")
    assert years.events_single_year.sum() == CELLS.events.sum()
    monkeypatch.setattr(tables, "CELLS_PER_CHUNK", 1)
    in_chunks = decrement.open_release(decrement.run(study, tmp_path / "chunks", direct=True))
    xr.testing.assert_allclose(in_chunks.compute(), decrement.open_release(release).compute())


def test_the_two_groups_are_compared_with_each_other_and_never_with_their_total():
    table = decrement.estimate(table_of(CELLS.query("area == 'a'"), ["sex"], add_totals="sex"))
    assert decrement.graduate(table).sizes["pair"] == 1
    with pytest.raises(Refusal, match="total"):
        decrement.graduate(table, compare_groups=[["F", "Total"]])


def test_what_would_count_a_total_or_a_year_twice_is_refused():
    table = decrement.estimate(table_of(**BOTH))
    with pytest.raises(Refusal, match="do not overlap"):
        decrement.graduate(table, method="whittaker-2d")
    with pytest.raises(Refusal, match="not all of their parts"):
        decrement.compare_with_standard(table.drop_sel(group="F / a"), **STANDARD)


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        ({"add_totals": "sx"}, 'Did you mean "sex"'),
        ({"rolling": 5}, "the table has 4"),
        ({"rolling": 2, "calendar": "pooled"}, "not both"),
    ],
)
def test_a_sum_that_cannot_be_made_is_refused(grid, words):
    with pytest.raises(Refusal, match=words):
        table_of(**grid)
