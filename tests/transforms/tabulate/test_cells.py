from datetime import date
from math import inf, nan

import numpy as np
import pytest

from decrement.config.grid import Grid
from decrement.config.time import Time
from decrement.datasets.table import DIMS, chunked
from decrement.datasets.window import cells_in_window
from decrement.errors import Refusal
from decrement.transforms.tabulate.cells import regrid
from tests.tables import make_table, nothing_computed


def on_grid(table, grid, time):
    return regrid(cells_in_window(table, grid, time))


def surface():
    events = np.random.default_rng(3).integers(0, 9, (6, 4, 2, 2))
    return make_table(
        range(60, 66),
        calendar=range(2000, 2004),
        causes=["a", "b"],
        groups=["f", "m"],
        events=events,
        exposure=events.sum(axis=2) + 10,
    )


def test_the_default_grid_changes_nothing():
    table = on_grid(surface(), Grid(), Time())
    assert table.identical(surface())
    assert tuple(table.dims) == DIMS


def test_classes_are_sums_of_their_parts_and_younger_ages_are_left_out():
    table = surface()
    wide = on_grid(table, Grid(age=(61, 63), calendar=(2000, 2001, 2003)), Time())
    assert wide.age_width.values.tolist() == [2, inf]
    assert wide.calendar_width.values.tolist() == [1, 2]
    for name in ("events", "exposure"):
        parts = table[name].sel(age=[63, 64, 65], calendar=[2001, 2002])
        assert (wide[name].sel(age=63, calendar=2001) == parts.sum(["age", "calendar"])).all()


def test_it_is_lazy_and_chunked_equals_unchunked():
    grid, lazy = Grid(open_age=63, calendar="pooled"), chunked(surface())
    with nothing_computed():
        lazy = on_grid(lazy, grid, Time())
    assert lazy.compute().identical(on_grid(surface(), grid, Time()))


@pytest.mark.parametrize(
    "time", [Time(start=date(2001, 1, 1), end=date(2002, 12, 31)), Time(start=2001.0, end=2003.0)]
)
def test_pooled_years_are_those_of_the_window(time):
    pooled = on_grid(surface(), Grid(calendar="pooled"), time)
    assert (pooled.calendar.item(), pooled.calendar_width.item()) == (2001, 2)
    assert pooled.events.sum() == surface().events.sel(calendar=[2001, 2002]).sum()


def test_a_sum_with_an_unreported_part_or_with_no_part_is_unreported():
    table = make_table(range(60, 64), events=[1, nan, 2, 3])
    events = on_grid(table, Grid(age=(50, 60, 62)), Time()).events
    np.testing.assert_array_equal(events.values.ravel(), [nan, nan, 5])


def test_ax_of_merged_classes_is_the_mean_time_lived_by_those_who_leave():
    table = make_table([0, 1, 5], age_width=[1, 4, 5], events=[3, 1, 0], ax=[0.1, 1.5, 2.5])
    ax = on_grid(table, Grid(age=(0, 5)), Time()).ax.values.ravel()
    assert ax == pytest.approx([(3 * 0.1 + 1 * 2.5) / 4, 2.5])


@pytest.mark.parametrize(
    ("grid", "time", "words"),
    [
        (Grid(age=(0, 3)), Time(), "age class 1-4 at 3"),
        (Grid(open_age=90), Time(), r"age class 5\+ at 90"),
        (Grid(), Time(end=date(2000, 6, 30)), "period 2000"),
        (Grid(), Time(start=2005.0), "outside"),
        (Grid(calendar=(1990, 1995)), Time(), "outside"),
    ],
)
def test_an_edge_inside_a_class_and_a_window_with_nothing_in_it_are_refused(grid, time, words):
    table = make_table([0, 1, 5], age_width=[1, 4, inf], calendar=[2000], events=[1, 2, 3])
    with pytest.raises(Refusal, match=words):
        on_grid(table, grid, time)


def test_a_window_needs_calendar_years():
    with pytest.raises(Refusal, match="no calendar years"):
        on_grid(make_table([60], events=[1]), Grid(), Time(start=2000.0))


def test_probabilities_can_be_cut_but_not_merged():
    table = make_table([60, 61, 62], q_independent=[0.1, 0.2, 0.3])
    assert on_grid(table, Grid(age=(61, 62)), Time()).q_independent.values.ravel().tolist() == [
        0.2,
        0.3,
    ]
    with pytest.raises(Refusal, match="cannot be merged"):
        on_grid(table, Grid(open_age=61), Time())
