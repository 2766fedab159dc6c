"""The chart for notebooks."""

import io

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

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
