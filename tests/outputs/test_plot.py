"""The chart for notebooks."""

import io
import warnings

import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure

import decrement
from decrement.errors import Refusal
from decrement.outputs.plot import plot
from tests.outputs.report.publications import experience, publication_of
from tests.tables import make_table


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def table():
    counts = experience(range(50, 95), calendar=(2019, 2020), causes=("death", "lapse"))
    return publication_of(counts, graduate={"method": "gompertz"}).table


def lines(ax):
    return {line.get_label().partition(":")[0]: line for line in ax.lines}


def test_it_draws_the_chosen_series_with_its_intervals_and_curve(table, ax):
    assert plot(table.chunk(), cause="lapse", calendar=2019, group="M", ax=ax) is ax
    series = table.sel(cause="lapse", calendar=2019, group="M")
    assert lines(ax)["crude"].get_ydata() == pytest.approx(series["events"] / series["exposure"])
    assert lines(ax)["graduated"].get_ydata() == pytest.approx(series["rate_graduated"])
    bars = np.array(ax.collections[0].get_segments())[:, :, 1]
    assert bars == pytest.approx(np.column_stack([series["rate_lower"], series["rate_upper"]]))
    assert (ax.get_title(), ax.get_yscale()) == ("lapse, M, 2019", "log")


def test_a_table_with_labels_selected_already_needs_no_more(table, ax):
    plot(table.sel(cause="death", group="F", calendar=2019), ax=ax)
    assert ax.get_title() == "death, F, 2019"


def test_a_second_series_takes_another_colour_and_the_last_period_is_the_default(table, ax):
    for group in "FM":
        plot(table, cause="death", group=group, ax=ax)
    colours = {line.get_label(): line.get_color() for line in ax.lines}
    assert colours["crude: death, F, 2020"] == colours["graduated: death, F, 2020"]
    assert colours["crude: death, F, 2020"] != colours["crude: death, M, 2020"]
    assert ax.get_title() == ""


def test_a_withheld_rate_is_a_gap_and_a_zero_is_marked(ax):
    counts = make_table([60, 61, 62], events=[0, 3, 20], exposure=[100] * 3)
    plot(publication_of(counts, publish={"suppress_below": 10}).table, ax=ax)
    np.testing.assert_equal(lines(ax)["crude"].get_ydata(), [np.nan, np.nan, 0.2])
    assert lines(ax)["rate of 0"].get_xdata().tolist() == [60]


def test_it_makes_its_own_axes_and_needs_no_events():
    matplotlib.use("agg")
    ax = plot(publication_of(make_table([0, 1], rate=[0.1, 0.2])).table)
    pyplot.close(ax.figure)
    assert lines(ax)["given"].get_ydata().tolist() == [0.1, 0.2]


@pytest.mark.parametrize("label", [r"$\nonsense$", "_hidden"])
def test_labels_stay_text(label, ax):
    plot(publication_of(experience(groups=(label,))).table, ax=ax)
    ax.figure.savefig(io.BytesIO(), format="svg")
    assert label in ax.get_legend().get_texts()[0].get_text()


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"group": "F"}, 'Give cause= one of "death", "lapse"'),
        ({"group": "F", "cause": "deaht"}, 'Did you mean "death"'),
        ({"group": "F", "cause": "death", "calendar": 1999}, "It has 2019 to 2020"),
    ],
)
def test_a_choice_that_is_missing_or_unknown_is_refused(table, choice, message):
    with pytest.raises(Refusal, match=message):
        plot(table, **choice)


@pytest.mark.parametrize("drop", [False, True])
def test_a_reshaped_table_draws_the_same_points(table, ax, drop):
    series = table.sel(cause="death", group="F", calendar=2019, drop=drop)
    plot(series.isel(age=slice(None, None, -2)).transpose(), ax=ax)
    assert lines(ax)["crude"].get_xdata() == pytest.approx(np.arange(50, 95, 2))
    assert lines(ax)["crude"].get_ydata() == pytest.approx(series["rate"][::2])


def test_rates_that_were_summed_are_refused(table, ax):
    for summed in (table.sum("group"), table.sel(group="F").coarsen(age=5).sum()):
        with pytest.raises(Refusal, match="grid="):
            plot(summed, cause="death", ax=ax)


def test_a_time_scale_that_is_lost_is_not_called_age(table, ax):
    plot(table.drop_attrs(), cause="death", group="F", ax=ax)
    assert ax.get_xlabel() == "Age or duration, years"


@pytest.fixture(scope="module")
def constant():
    """Two causes at rates of 0.1 and 0.3 in 2020 and half that in 2021, against 0.2 each."""
    rows = [
        {"age": age, "calendar": year, "cause": cause, "events": n / fall, "exposure": 1000}
        for age in (60, 61, 62)
        for year, fall in ((2020, 1), (2021, 2))
        for cause, n in (("death", 100), ("lapse", 300))
    ]
    standard = pd.DataFrame(rows).query("calendar == 2020")[["age", "cause"]].assign(rate=0.2)
    with warnings.catch_warnings(action="ignore"):
        crude = decrement.estimate(decrement.tabulate(pd.DataFrame(rows), kind="exposures"))
        bases = {"whole": {}, "half": {"factor": 0.5}}
        compared = decrement.compare_with_standard(crude, table=standard, bases=bases)
        return decrement.life_table(compared)


STAYING = np.exp(-0.2 * np.arange(4))


@pytest.mark.parametrize(
    ("variable", "choice", "x", "y"),
    [
        ("survival", {}, [60, 61, 62, 63], STAYING),
        ("cumulative_incidence", {"cause": "lapse"}, [60, 61, 62, 63], 0.75 * (1 - STAYING)),
        ("ex", {"calendar": 2020}, [60, 61, 62], [2.5] * 3),
        ("ex", {"age": 61}, [2020, 2021], [2.5, 5]),
        ("smr", {"cause": "lapse", "basis": "half", "by": "calendar"}, [2020, 2021], [3, 1.5]),
        ("smr", {"cause": "death", "basis": "whole", "by": "all"}, [0.375], [0]),
    ],
)
def test_it_draws_the_closed_forms_of_constant_rates(constant, ax, variable, choice, x, y):
    plot(constant, variable, ax=ax, **choice)
    assert ax.lines[0].get_xydata() == pytest.approx(np.column_stack([x, y]))


def test_a_sliced_curve_is_not_made_to_start_at_one(constant, ax):
    plot(constant.sel(age=slice(61, None)), "survival", ax=ax)
    assert ax.lines[0].get_ydata() == pytest.approx(STAYING[2:])


@pytest.mark.parametrize(
    ("variable", "choice", "message"),
    [
        ("survivl", {}, 'Did you mean "survival"'),
        ("smr_amount", {}, "no smr_amount to plot"),
        ("survival", {"cause": "death"}, "cause= has no meaning"),
        ("ex", {"age": 65}, "They start at 60 to 62"),
        ("smr", {"cause": "death"}, 'Give basis= one of "whole", "half"'),
        ("smr", {"cause": "death", "basis": "half", "by": "sex"}, 'no A/E by "sex"'),
    ],
)
def test_a_chart_that_cannot_be_drawn_is_refused(constant, variable, choice, message):
    with pytest.raises(Refusal, match=message):
        plot(constant, variable, **choice)


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_the_legend_is_on_the_page_and_below_the_axis_label(table, layout):
    ax = Figure(layout=layout).subplots()
    for group in "FM":
        plot(table, cause="death", group=group, ax=ax)
    ax.figure.draw_without_rendering()
    legend = ax.get_legend().get_window_extent()
    assert 0 <= legend.y0 < legend.y1 <= ax.xaxis.label.get_window_extent().y0


def test_a_rolling_period_is_picked_by_its_first_year_and_a_group_by_its_columns(ax):
    cells = pd.DataFrame(
        [(60, year, sex, area) for year in range(2000, 2005) for sex in "FM" for area in "ab"],
        columns=["age", "calendar", "sex", "area"],
    ).assign(events=range(1, 21), exposure=100)
    keys = {"columns": {"group": ["sex", "area"]}, "grid": {"rolling": 3}}
    crude = decrement.estimate(decrement.tabulate(cells, kind="exposures", **keys))
    plot(crude, calendar=2001, group={"area": "b", "sex": "F"}, ax=ax)
    assert ax.get_title() == "F / b, 2001-2003"
    assert lines(ax)["crude"].get_ydata() == pytest.approx([(6 + 10 + 14) / 300])
    with pytest.raises(Refusal, match='but fits "F / a"'):
        plot(crude, group={"sex": "F"}, ax=ax)


@pytest.mark.parametrize("by", ["age", "sex"])
def test_the_limit_of_an_almost_empty_segment_does_not_stretch_the_axis(ax, by):
    figures = {"smr": [0, 1, 1.1], "smr_lower": [0, 0.8, 0.9], "smr_upper": [250, 1.2, 1.3]}
    table = xr.Dataset(
        {name: ("segment", np.array(own, float)) for name, own in figures.items()},
        {"segment": [f"{by} {n}" for n in range(3)], "segment_by": ("segment", [by] * 3)},
    )
    plot(table, "smr", ax=ax)
    assert 1.3 < max(ax.get_ylim() if by == "age" else ax.get_xlim()) < 10
