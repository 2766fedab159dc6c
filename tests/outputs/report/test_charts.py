"""Axes, paths and printed numbers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from decrement.outputs.report.charts import AxisScale, ChartAxis, Mark, centres, fit_scale, short
from decrement.outputs.text import column, significant

SIZES = st.floats(1e-12, 1e12) | st.just(0.0)


@given(st.lists(SIZES, min_size=1, max_size=5), st.booleans())
def test_a_scale_holds_its_values_and_has_a_few_distinct_ticks(values, log):
    values = np.array(values)
    scale = fit_scale(ChartAxis("", log=log, include=(0,)), np.append(values, np.nan))
    shares = scale.share(values[values > 0] if scale.log else values)
    assert ((shares >= 0) & (shares <= 1)).all()
    labels = [label for _, label in scale.ticks()]
    assert 2 <= len(set(labels)) == len(labels) <= 8


def test_years_are_marked_whole_and_without_commas():
    scale = fit_scale(ChartAxis("", whole=True), np.array([2019.0, 2021]))
    assert [label for _, label in scale.ticks()] == ["2019", "2020", "2021"]


def test_a_line_breaks_at_a_missing_value():
    line = Mark("line", np.arange(5.0), np.array([0, 1, np.nan, 3, 4]))
    assert line.path(AxisScale(0, 4), AxisScale(0, 4)) == "M0,1000 250,750M750,250 1000,0"


def test_classes_are_drawn_at_the_middle_of_their_labels():
    assert centres(np.array([0, 1, 5]), np.array([1, 4, np.inf])).tolist() == [0, 2.5, 5]


@pytest.mark.parametrize(
    ("value", "label"),
    [(0, "0"), (1e-4, "0.0001"), (1e-7, "1e−7"), (2500, "2,500"), (-4e4, "−40k"), (1.5e6, "1.5m")],
)
def test_ticks_are_short(value, label):
    assert short(value) == label


def test_neither_a_small_value_nor_a_missing_one_prints_as_zero():
    assert column([0, 1e-9, np.nan, 0.126], 2) == ["0.00", "<0.01", "–", "0.13"]
    assert [significant(v) for v in (1234.5, 0.012345, 1e-9)] == ["1,234", "0.0123", "1.00e−09"]
