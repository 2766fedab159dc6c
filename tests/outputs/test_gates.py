import numpy as np
import pytest

from decrement.config.publish import Gates
from decrement.datasets.reconciliation import Counts
from decrement.datasets.table import chunked
from decrement.outputs.gates import failed_gates
from tests.tables import make_table

ROWS = Counts(rows_read=1000, rows_used=1000)


def table(rate=(0.1, 0.2), events=(100, 100), **more):
    return chunked(make_table([60, 61], rate=rate, events=events, **more))


def failures(after, before=None, counts=ROWS, **gates):
    return failed_gates(after, counts, table() if before is None else before, ROWS, Gates(**gates))


def test_without_gates_any_change_passes():
    assert failures(table([9, 9], groups=["new"]), counts=Counts(1, 0, 0, 1)) == []


def test_a_first_run_is_held_only_to_the_share_set_aside():
    gates = Gates(max_rate_change=0, max_row_drop=0, keep_labels=True, max_set_aside=0.01)
    assert failed_gates(table(), Counts(1000, 990, 0, 10), None, None, gates) == []
    assert failed_gates(table(), Counts(1000, 989, 0, 11), None, None, gates) == [
        "max_set_aside = 0.01: 11 of 1,000 rows were set aside (1.10%)."
    ]


def test_rows_may_fall_by_the_share_allowed_and_no_more():
    assert failures(table(), counts=Counts(950, 950), max_row_drop=0.05) == []
    assert failures(table(), counts=Counts(949, 949), max_row_drop=0.05) == [
        "max_row_drop = 0.05: the rows used fell from 1,000 to 949 (-5.10%)."
    ]


def test_a_rate_may_move_by_the_share_allowed_and_no_more():
    assert failures(table([0.11, 0.18]), max_rate_change=0.1) == []
    assert failures(table([0.11, 0.17]), max_rate_change=0.1) == [
        "max_rate_change = 0.1: 1 of 2 cells moved further, "
        "such as rate at age 61: 0.2 -> 0.17 (-15.00%)."
    ]


def test_a_cell_is_passed_over_only_if_it_is_thin_in_both_releases():
    thin = table([0.1, 0.9], events=[100, 5])
    assert failures(thin, table(events=[100, 4]), max_rate_change=0.1) == []
    assert failures(thin, max_rate_change=0.1)


@pytest.mark.parametrize(("before", "after"), [(0.2, np.nan), (0, 0.2)])
def test_a_rate_that_is_lost_or_rises_from_nothing_fails(before, after):
    [failure] = failures(table([0.1, after]), table([0.1, before]), max_rate_change=5)
    assert "age 61" in failure


def test_graduated_rates_are_compared_where_there_are_any():
    before = table(rate_graduated=[0.1, np.nan])
    assert not failures(table([9, 0.2], rate_graduated=[0.1, np.nan]), before, max_rate_change=0)
    for after in ([0.1, 0.3], [0.1, np.nan]), ([0.1, 0.2], [0.2, np.nan]):
        assert failures(table(after[0], rate_graduated=after[1]), before, max_rate_change=0.1)


def test_graduated_rates_are_compared_in_thin_cells_too():
    before, after = (table(events=[1, 1], rate_graduated=[0.1, rate]) for rate in (0.2, 0.3))
    assert failures(before, before, max_rate_change=0.1) == []
    assert "0.2 -> 0.3" in failures(after, before, max_rate_change=0.1)[0]


def test_a_graduation_that_no_longer_fits_fails():
    before, after = table(rate_graduated=[0.1, 0.2]), table(rate_graduated=[np.nan, np.nan])
    [failure] = failures(after, before, max_rate_change=0.5)
    assert "missing" in failure


def test_pooled_periods_are_compared_though_the_window_has_moved():
    after = table([0.1, 0.4], calendar=[2016])
    [failure] = failures(after, table(calendar=[2015]), max_rate_change=0.1)
    assert "0.2 -> 0.4" in failure


def test_a_new_year_is_no_change():
    after = table([[0.1, 0.9], [0.2, 0.9]], calendar=[2020, 2021])
    assert failures(after, table(calendar=[2020]), max_rate_change=0) == []


@pytest.mark.parametrize(
    "after", [table(groups=["other"]), table(age_width=[5, 5])], ids=["groups", "classes"]
)
def test_a_gate_with_nothing_to_compare_fails(after):
    [failure] = failures(after, max_rate_change=0.1)
    assert "cannot be checked" in failure


def test_life_expectancy_is_held_in_years_at_the_first_age():
    before = table(ex=[20, 19])
    assert failures(table(ex=[20.5, 1]), before, max_ex_change=0.5) == []
    [failure] = failures(table(ex=[19.4, 19]), before, max_ex_change=0.5)
    assert "ex at age 60: 20 -> 19.4" in failure
    assert "[life_table]" in failures(table(), before, max_ex_change=0.5)[0]


def test_a_life_table_that_starts_later_is_held_at_its_own_first_age():
    [failure] = failures(table(ex=[np.nan, 18]), table(ex=[np.nan, 19]), max_ex_change=0.5)
    assert "ex at age 61: 19 -> 18" in failure


def test_a_group_may_come_but_not_go():
    assert failures(table(groups=["F", "X"]), table(groups=["F", "M"]), keep_labels=True) == [
        'keep_labels: the table no longer has the group "M".'
    ]


def compared(**by_basis):
    """A table with this overall A/E under each basis, and a segment that is far off."""
    smr = (("basis", "segment"), [[value, 9 * value] for value in by_basis.values()])
    labels = {"segment": ["all", "age 60"], "segment_by": ("segment", ["all", "age"])}
    return table().assign_coords(basis=list(by_basis), **labels).assign(smr=smr)


def test_overall_actual_over_expected_may_move_by_the_points_allowed_under_each_basis():
    before = compared(a=0.5, b=1.0)
    assert failures(compared(a=0.52, b=0.98), before, max_smr_change=0.02) == []
    assert failures(compared(a=0.5, b=0.979), before, max_smr_change=0.02) == [
        "max_smr_change = 0.02: A/E by lives, b moved from 100.00% to 97.90% (-2.10 points)."
    ]
    assert "is now missing" in failures(compared(a=0.5), before, max_smr_change=0.02)[0]
    assert "cannot be checked" in failures(table(), before, max_smr_change=0.02)[0]
