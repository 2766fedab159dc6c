"""Expected events of records, against a count day by day."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import decrement
from decrement import Refusal
from decrement.datasets import table as tables
from tests.transforms.standard.book import END, START, days_of, figures, policies, tabulated

pytestmark = pytest.mark.filterwarnings("ignore::decrement.TableWarning")


def national(rows):
    return 1e-4 * 1.1**rows.age * 0.97 ** (rows.calendar - 2018) * np.where(rows.sex == "M", 1.5, 1)


def lapsing(rows):
    return 0.3 / (1 + rows.duration)


def selected(rows):
    return 1e-4 * 1.1 ** (rows.issue_age + rows.duration) * np.minimum(0.4 + rows.duration / 5, 1)


def force(q):
    return -np.log1p(-q)


NATIONAL = {
    "path": figures(national, "rate", age=range(40, 80), calendar=range(2018, 2022), sex=[*"FM"]),
    "columns": {"group": "sex"},
}
ULTIMATE = figures(lambda rows: 1e-4 * 1.1**rows.age, "q_independent", age=range(40, 80))
STANDARDS = {
    "by age and year": (NATIONAL, lambda days: national(days) * days.of_age),
    "by duration": (
        figures(lapsing, "q_independent", duration=range(9)),
        lambda days: force(lapsing(days)) * days.of_duration,
    ),
    "select": (
        figures(selected, "q_independent", issue_age=range(45, 75), duration=range(9)),
        lambda days: force(selected(days.assign(issue_age=days.entry_age))) * days.of_duration,
    ),
}
AXES = [
    {},
    {"grid": {"age": [0, 60, 65], "calendar": "pooled"}},
    {"grid": {"calendar": [2010, 2020, 2030]}, "time": {"select_period": 2}},
    {"time": {"select_period": 20}},
    {"time": {"scale": "duration"}, "grid": {"open_age": 3}},
    {"time": {"scale": "duration", "step": "quarter"}},
    {"time": {"scale": "duration", "step": "month"}, "grid": {"age": [0, 1, 13]}},
]


@cache
def book_and_days(seed):
    return policies(seed), days_of(policies(seed))


def compared(seed=0, time=None, grid=None, **keys):
    return tabulated(book_and_days(seed)[0], time, grid=grid, standard={"causes": "death"} | keys)


def whole(table, name="smr_expected"):
    return table[name].sel(segment="all").item()


@pytest.mark.parametrize("standard", STANDARDS)
@pytest.mark.parametrize("seed", range(len(AXES)))
def test_expected_events_equal_a_count_by_days_under_every_grid_scale_and_step(standard, seed):
    given, each_day = STANDARDS[standard]
    by = ["age", "calendar", "entry_age", ["duration", "sex"]]
    table = compared(seed, table=given, by=by, **AXES[seed])
    days = book_and_days(seed)[1].assign(expected=each_day)
    assert whole(table) == pytest.approx(days.expected.sum(), rel=1e-9)
    assert whole(table, "smr_amount_expected") == pytest.approx(days.expected @ days.amount)
    in_cells = (
        table.expected_events.sum() + table.get("select_expected_events", 0 * table.age).sum()
    )
    assert in_cells == pytest.approx(days.expected.sum())
    for name in ("age", "calendar", "entry_age", "duration, sex"):
        part = table.sel(segment=table.segment_by == name)
        assert part.smr_expected.sum() == pytest.approx(days.expected.sum())
        assert part.smr_actual.sum() == days.death.sum()
    for (duration, sex), own in days.groupby(["duration", "sex"]):
        found = table.sel(segment=f"duration {duration}, sex {sex}")
        assert (found.smr_actual, found.smr_expected) == pytest.approx(
            (own.death.sum(), own.expected.sum())
        )


@pytest.mark.parametrize("standard", STANDARDS)
@pytest.mark.parametrize(
    "keys",
    [*AXES[:5], {"ages": (60, 63), "exposure": "initial"}, {"time": {"year": "365.25"}}],
)
def test_compiled_code_expects_the_same_events(standard, keys, monkeypatch):
    keys = {"table": STANDARDS[standard][0], "by": ["age", ["entry_age", "duration"]]} | keys
    expected = compared(**keys)
    monkeypatch.setattr("decrement.inputs.files.delimited.WORTH_COMPILING", 0)
    monkeypatch.setattr("decrement.transforms.tabulate.spells._GROUPS_IN_CACHE", 0)
    # The strata are forgotten, and the pieces handed on, many times over.
    monkeypatch.setattr("decrement.models.lexis.strata.MOST_STRATA", 200)
    monkeypatch.setattr("decrement.models.lexis.strata.PIECES_AT_ONCE", 100)
    xr.testing.assert_allclose(compared(**keys), expected, rtol=1e-9, atol=1e-9)


def test_compiled_code_finds_the_ages_that_a_standard_lacks(monkeypatch):
    monkeypatch.setattr("decrement.inputs.files.delimited.WORTH_COMPILING", 0)
    with pytest.raises(Refusal, match="no rate at age 61"):
        compared(table=ULTIMATE[ULTIMATE.age != 61])


def test_ages_are_attained_ages_whatever_the_classes():
    days = book_and_days(0)[1].query("60 <= age <= 63")
    for axes in AXES[:5]:
        table = compared(table=NATIONAL, ages=(60, 63), **axes)
        assert whole(table) == pytest.approx(national(days) @ days.of_age)
        assert whole(table, "smr_actual") == days.death.sum()


def test_a_factor_and_an_improvement_scale_multiply_the_probabilities():
    factor = figures(lambda rows: 0.5 + rows.policy_year / 10, "factor", policy_year=range(1, 10))
    scale = pd.DataFrame({"age": "0+", "calendar": [2019, 2020], "improvement": [0.02, 0.05]})
    table = compared(table=ULTIMATE, factor=factor, improvement=scale, base_year=2019)
    days = book_and_days(0)[1]
    improved = days.calendar.map({2018: 1 / 0.98, 2019: 1, 2020: 0.95, 2021: 0.95**2})
    q = 1e-4 * 1.1**days.age * (0.6 + days.duration / 10) * improved
    assert whole(table) == pytest.approx(force(q) @ days.of_age)


def test_a_probability_capped_at_1_expects_all_to_leave_evenly_through_the_year():
    table = compared(table=ULTIMATE, factor=900.0)
    assert whole(table) == pytest.approx(2 * book_and_days(0)[1].of_age.sum())


def test_initial_exposure_runs_each_event_on_to_the_end_of_the_standards_year():
    lives = pd.DataFrame({"entry_age": 60.5, "followup": [0.25, 1.5], "status": ["D", ""]})
    for axis, years in (("duration", 1 + 1.5), ("age", 0.5 + 1.5)):
        given = pd.DataFrame({axis: range(70), "q_independent": 0.1})
        standard = {"table": given, "exposure": "initial"}
        table = decrement.tabulate(lives, kind="records", censored=[], standard=standard)
        assert whole(table) == pytest.approx(0.1 * years)


def test_each_basis_gives_what_it_would_alone():
    own = {
        "national": {"table": NATIONAL, "factors": "sex"},
        "lapses": {"table": STANDARDS["by duration"][0], "causes": "lapse", "by": ["duration"]},
        "prudent": {"factor": 1.2},
    }
    together = compared(table=ULTIMATE, bases=own)
    for name, keys in own.items():
        alone = compared(**{"table": ULTIMATE} | keys)
        assert "basis" not in alone.dims
        found = together.sel(basis=name, segment=alone.segment, drop=True)
        for variable in ("smr", "smr_amount_upper", "expected_events"):
            xr.testing.assert_allclose(found[variable].variable, alone[variable].variable)
    assert together.relativity.count("level").values.tolist() == [3, 0, 0]
    assert "ex" in decrement.life_table(decrement.estimate(together))


def test_a_release_with_bases_is_the_same_in_chunks_and_has_them_in_its_files(
    tmp_path, monkeypatch
):
    study = {
        "input": {
            "path": policies(0),
            "kind": "records",
            "censored": "A",
            "columns": {"group": "sex"},
        },
        "time": {"start": START, "end": END, "select_period": 2},
        "standard": {"causes": "D", "table": ULTIMATE, "factors": "sex"},
        "publish": {"formats": ["csv", "html", "xlsx"]},
    }
    study["standard"]["bases"] = {"best": {}, "<b>": {"factor": 2}}
    release = decrement.run(study, tmp_path / "whole", direct=True)
    ratios = pd.read_csv(release / "actual_expected.csv").set_index(["basis", "segment"])
    assert ratios.smr_expected["<b>", "all"] > 2 * ratios.smr_expected["best", "all"] > 0
    cells = pd.read_csv(release / "decrements_by_basis.csv").query("basis == 'best'")
    assert cells.expected_events.sum() == pytest.approx(ratios.smr_expected["best", "ultimate"])
    assert "under &lt;b&gt;" in (release / "report.html").read_text()
    monkeypatch.setattr(tables, "CELLS_PER_CHUNK", 1)
    in_chunks = decrement.open_release(decrement.run(study, tmp_path / "chunks", direct=True))
    xr.testing.assert_allclose(in_chunks.compute(), decrement.open_release(release).compute())


def test_a_changed_standard_is_not_served_from_the_sums_of_unchanged_records(tmp_path):
    policies(0).to_csv(tmp_path / "book.csv")
    study = {
        "input": {"path": tmp_path / "book.csv", "kind": "records", "censored": ["A", "L"]},
        "standard": {"table": tmp_path / "standard.csv"},
    }
    expected = []
    for rate in (0.01, 0.02):
        (tmp_path / "standard.csv").write_text(f"age,rate\n0+,{rate}\n")
        release = decrement.run(study, tmp_path / "out", direct=True)
        expected.append(whole(decrement.open_release(release).compute()))
    assert expected[1] == pytest.approx(2 * expected[0])


def test_parts_that_each_fit_another_column_are_summed_again_under_the_one_that_fits_all():
    lives = {"entry_age": 60, "exit_age": 61, "status": ""}
    parts = [pd.DataFrame(lives | {"a": [a], "b": [b]}) for a, b in (("x", "y"), ("z", "x"))]
    standard = pd.DataFrame({"age": 60, "group": ["x", "y"], "rate": [0.1, 0.02]})
    keys = {"columns": {"group": ["a", "b"]}, "standard": {"table": standard}}
    assert whole(decrement.tabulate(parts, kind="records", censored=[], **keys)) == pytest.approx(
        0.12
    )


def test_ages_that_the_lives_cannot_have_are_durations_with_a_warning():
    given = STANDARDS["by duration"][0]
    table = compared(table=given.rename(columns={"duration": "age"}), time={"scale": "duration"})
    assert whole(table) == pytest.approx(whole(compared(table=given)))
    assert "read as durations" in table.attrs["findings"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"table": ULTIMATE[:28], "time": {"scale": "duration"}}, "no rate at age 68, 70 to 71"),
        ({"table": STANDARDS["by duration"][0][:3]}, "no rate at duration 3 to"),
        ({"table": NATIONAL | {"only": {"calendar": [2018, 2019]}}}, "but not 2020 to 2021"),
        (
            {"table": ULTIMATE, "factor": pd.DataFrame({"duration": [0], "factor": 1})},
            "factor has no",
        ),
        ({"table": ULTIMATE, "ages": (10, 20)}, "holds no class"),
        ({"table": ULTIMATE, "improvement": 0.01}, "base_year"),
        ({"table": ULTIMATE, "factors": "region"}, 'factors names "region"'),
    ],
)
def test_what_a_basis_lacks_is_refused_by_name(keys, words):
    with pytest.raises(Refusal, match=words):
        compared(**keys)


def test_a_table_without_its_records_refuses_a_standard_on_another_clock():
    table = decrement.estimate(tabulated(policies(0), {"scale": "duration"}))
    with pytest.raises(Refusal, match="standard="):
        decrement.compare_with_standard(table, table=ULTIMATE, causes="death")


@pytest.mark.parametrize(("labels", "warned"), [("12", True), ("YN", True), ("FM", False)])
def test_groups_matched_by_codes_alone_are_warned_of(labels, warned):
    book = policies(0).assign(stage=lambda rows: rows.sex.map(dict(zip("FM", labels, strict=True))))
    given = pd.DataFrame({"age": "0+", "gender": [*labels], "rate": 0.1})
    standard = {"table": {"path": given, "columns": {"group": "gender"}}, "causes": "death"}
    findings = tabulated(book, columns={"group": "stage"}, standard=standard).attrs["findings"]
    assert ('matched to the study\'s "stage"' in findings) == warned


def test_a_standard_per_thousand_is_questioned():
    given = pd.DataFrame({"age": range(40, 80), "rate": 15.0})
    assert "per = 1000" in compared(table=given).attrs["findings"]
    assert "per = 1000" not in compared(table={"path": given, "per": 1000}).attrs["findings"]


def test_relative_survival_is_ederer_ii():
    lives = pd.DataFrame({"entry_age": 70, "followup": [0.5, 1.5, 2, 2], "status": [*"DD", "", ""]})
    standard = {"table": pd.DataFrame({"age": [70, 71], "rate": [0.1, 0.2]})}
    keys = {"time": {"scale": "duration"}, "standard": standard}
    table = decrement.tabulate(lives, kind="records", censored=[], **keys).squeeze()
    survival = np.exp(-np.cumsum([1 / 3.5 - 0.1, 1 / 2.5 - 0.2]))
    assert table.relative_survival.values == pytest.approx(survival)
    margin = 1.959964 * np.sqrt(np.cumsum([1 / 3.5**2, 1 / 2.5**2]))
    assert table.relative_survival_lower.values == pytest.approx(survival * np.exp(-margin))


def test_a_small_count_in_a_breakdown_is_withheld_though_no_cell_has_one(tmp_path):
    lives = pd.DataFrame({"entry_age": [60] * 9 + [58], "exit_age": 60.5, "status": "D"})
    study = {
        "input": {"path": lives, "kind": "records", "censored": []},
        "standard": {"table": ULTIMATE, "by": ["duration"]},
        "publish": {"suppress_below": 5},
    }
    table = decrement.open_release(decrement.run(study, tmp_path, direct=True)).compute()
    assert table.smr_actual.dropna("segment").to_series().to_dict() == {"all": 10, "duration 1": 0}


def test_a_group_column_keeps_a_name_that_no_stage_of_the_study_needs():
    book = policies(0).rename(columns={"sex": "level"})
    assert "level" in tabulated(book, columns={"group": "level"}).coords
    standard = {"table": ULTIMATE, "causes": "death", "factors": "level"}
    table = tabulated(book, columns={"group": "level"}, standard=standard)
    assert table.level.values.tolist() == ["base", "level F", "level M"]


def test_a_cause_that_is_only_partly_timed_is_said_to_be_spread_over_its_year():
    def warned(timing):
        standard = {"table": ULTIMATE, "causes": "lapse"}
        table = tabulated(policies(0), standard=standard, timing=timing)
        return "spread over the year" in table.smr.attrs.get("warnings", "")

    assert warned({"lapse": "during-and-end"})
    assert not warned({"lapse": "end"})
    assert not warned({"death": "during-and-end"})
