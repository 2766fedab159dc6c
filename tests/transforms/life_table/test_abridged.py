import numpy as np
import pytest

from decrement.errors import Refusal
from tests.transforms.life_table.tables import built, population, rated


def test_the_abridged_table_is_the_complete_one_summed():
    table = built(population(), rules="hmd", abridged=True)
    edges = [0, 1, *range(5, 101, 5)]
    assert list(table["abridged_age"]) == edges
    for name in ("lx", "Tx", "ex"):
        np.testing.assert_allclose(table[f"abridged_{name}"], table[name].sel(age=edges))
    deaths, years = (np.add.reduceat(table[name].values, edges) for name in ("ndx", "nLx"))
    np.testing.assert_allclose(table["abridged_ndx"], deaths)
    np.testing.assert_allclose(table["abridged_nmx"], deaths / years)


def test_the_last_edge_given_opens_the_last_class():
    table = built(population(), abridged=[60, 85])
    np.testing.assert_allclose(table["abridged_nax"][-1], table["ex"].sel(age=85))
    np.testing.assert_allclose(table["abridged_lx"][0], table["lx"].sel(age=60))


def test_a_class_that_the_table_enters_late_is_left_out():
    table = rated(np.arange(6), events=[0, 1, 1, 1, 1, 1], exposure=[0, 9, 9, 9, 9, 9])
    np.testing.assert_allclose(built(table, abridged=[0, 3])["abridged_ex"].squeeze(), [np.nan, 9])


def test_an_edge_inside_a_class_is_refused():
    with pytest.raises(Refusal, match="no class of the table starts: 3"):
        built(rated([0, 5, 10], events=1, exposure=10), abridged=[0, 3])


def test_the_classes_have_their_widths_and_the_limits_of_the_complete_table():
    table = built(population(), abridged=[0, 1, 5, 85])
    assert list(table["abridged_age_width"]) == [1, 4, 80, np.inf]
    for name in ("ex_lower", "ex_upper"):
        limits = table[name].sel(age=[0, 1, 5, 85])
        np.testing.assert_allclose(table[f"abridged_{name}"], limits, equal_nan=False)
