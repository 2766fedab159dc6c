from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import decrement
from decrement.outputs.summary import figure_changes, headline_figures
from tests.outputs.release.publications import publish
from tests.tables import make_table

STORED = Path(__file__).parent / "release"


def values(table, name):
    return [each.value for each in headline_figures(table) if each.name == name]


def lives(ex, calendar=(2020, 2021)):
    return make_table([0, 65], age_width=[65, np.inf], calendar=calendar, groups=["F", "M"], ex=ex)


def test_the_summary_file_sums_the_cells_and_gives_garwoods_limits(tmp_path):
    table = make_table([0, 1], causes=["=a"], events=[4, 6], exposure=[100, 300])
    rows = pd.read_csv(publish(tmp_path, "csv", table=table) / "summary.csv", index_col="figure")
    assert rows["value"].to_dict() == {"events": 10, "exposure": 400, "rate": 0.025}
    limits = chi2.ppf([0.025, 0.975], [20, 22]) / 2 / 400
    assert list(rows.loc["rate", ["lower", "upper"]]) == pytest.approx(limits)
    assert rows.loc["rate", "cause"] == "'=a"


def test_the_summary_file_has_the_group_columns(tmp_path):
    table = make_table([0], groups=["a / b", "Total"], ex=[[[7, 8]]])
    table = table.assign_coords(title=("group", ["a / b", "Total"]), is_total=("group", [0, 1]))
    rows = pd.read_parquet(publish(tmp_path, "parquet", table=table) / "summary.parquet")
    found = rows[["group_title", "is_total", "value", "title"]].values.tolist()
    assert found == [
        ["Total", 1, 8, "Life expectancy at 0"],
        ["a / b", 0, 7, "Life expectancy at 0"],
    ]


def test_annuities_and_the_last_year_forecast_are_headline_figures(tmp_path):
    ages, years = np.meshgrid(range(60, 100), range(2010, 2020))
    deaths = 1e4 * np.exp(-10 + 0.09 * ages - 0.02 * (years - 2010))
    cells = {"age": ages.ravel(), "calendar": years.ravel(), "events": deaths.ravel()}
    pd.DataFrame(cells).assign(exposure=1e4).to_csv(tmp_path / "cells.csv", index=False)
    study = {
        "input": {"path": str(tmp_path / "cells.csv"), "kind": "exposures"},
        "life_table": {},
        "forecast": {"horizon": 5},
        "values": {"interest": 0.03},
    }
    release = decrement.run(study, tmp_path / "out", direct=True)
    rows = pd.read_csv(Path(release, "summary.csv"), index_col="title")
    table = decrement.open_release(release).load().sel(age=65)
    forecast, annuity = rows.loc["Forecast life expectancy at 65"], rows.loc["Annuity at 65"]
    assert (forecast["forecast_year"], annuity["calendar"]) == (2024, 2019)
    assert forecast["value"] == pytest.approx(table["forecast_ex"].sel(forecast_year=2024).item())
    assert annuity["value"] == pytest.approx(table["annuity_due"].sel(calendar=2019).item())
    assert "Forecast life expectancy at 65" in Path(release, "report.html").read_text()


def test_a_rate_leaves_out_the_exposure_whose_events_are_unreported():
    table = make_table([0, 1], events=[4, np.nan], exposure=[100, 300])
    assert (values(table, "rate"), values(table, "exposure")) == ([0.04], [400])


def test_no_sum_of_events_is_given_where_a_count_is_withheld(tmp_path):
    table = make_table([0, 1], events=[3, 60], exposure=[100, 300])
    release = publish(tmp_path, "csv", table=table, publish={"suppress_below": 5})
    assert list(pd.read_csv(release / "summary.csv")["figure"]) == ["exposure"]


def test_totals_are_not_counted_twice_and_come_first():
    counts = {"events": [[[[1, 2, 3]]]], "exposure": [[[10, 20, 30]]], "ex": [[[7, 8, 9]]]}
    table = make_table([0], groups=["F", "M", "Total"], **counts)
    table = table.assign_coords(is_total=("group", [0, 0, 1]))
    assert (values(table, "events"), values(table, "ex")) == ([3], [9, 7, 8])


def test_the_total_of_all_comes_before_the_other_totals():
    labels = {"area": ("group", ["a", "a", "Total"]), "sex": ("group", ["F", "Total", "Total"])}
    table = make_table([0], groups=["one", "some", "whole"], ex=[[[7, 8, 9]]])
    table = table.assign_coords(is_total=("group", [0, 1, 1]), **labels)
    assert values(table, "ex") == [9, 8, 7]


def test_life_expectancy_is_that_of_the_last_period_that_all_groups_have():
    table = lives([[[80, 75], [81, np.nan]], [[20, 17], [21, np.nan]]])
    found = [(f.calendar, f.age, f.group, f.value) for f in headline_figures(table)]
    assert found == [
        (2020, 0, "F", 80),
        (2020, 0, "M", 75),
        (2020, 65, "F", 20),
        (2020, 65, "M", 17),
    ]


def test_survival_is_given_after_the_usual_years_and_at_the_end_of_follow_up():
    survival = [*0.9 ** np.arange(1, 8), np.nan]
    table = make_table(range(8), survival=survival).assign_attrs(time_scale="duration")
    found = {figure.title: figure.value for figure in headline_figures(table)}
    expected = {"1 year": 0.9, "5 years": 0.9**5, "7 years": 0.9**7}
    assert found == pytest.approx({f"Survival at {when}": p for when, p in expected.items()})


def test_a_figure_is_set_beside_that_of_the_earlier_tables_own_last_period():
    before = lives([[[80, 75]], [[20, 17]]], calendar=[2020])
    after = lives([[[80, 75], [81.5, 76]], [[20, 17], [21, 18]]])
    first = figure_changes(before, after)[0]
    assert (first.before.period, first.after.period, first.change) == ("2020", "2021", 1.5)


@pytest.mark.parametrize("name", ["format-1", "format-1-duration"])
def test_an_old_release_has_a_summary_whichever_variable_it_lacks(name):
    table = decrement.open_release(STORED / name).load()
    whole = {figure.key: figure.value for figure in headline_figures(table)}
    assert values(table, "exposure") == [pytest.approx(float(table["exposure"].sum()))]
    for variable in table.data_vars:
        found = {each.key: each.value for each in headline_figures(table.drop_vars(variable))}
        kept = {key: value for key, value in whole.items() if key in found}
        assert kept.items() <= found.items()
        assert variable not in {key[0] for key in found} or variable == "rate"
