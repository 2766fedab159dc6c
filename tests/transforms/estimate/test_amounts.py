"""Amounts in aggregated input."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import decrement
from decrement.errors import Refusal

LISTED = {"events_amount": "events_amount", "exposure_amount": "exposure_amount"}
CELLS = pd.DataFrame(
    {
        "age": [60, 60, 60, 61, 61, 61],
        "cause": ["a", "b", "Total"] * 2,
        "events": [2, 3, 5, 4, 0, 4],
        "exposure": 100,
        "events_amount": [20, 30, 50, 40, 0, 40],
        "exposure_amount": 1000,
    }
)


def estimated(cells, columns=LISTED, **keys):
    return decrement.estimate(decrement.tabulate(cells, kind="exposures", columns=columns, **keys))


def test_amounts_are_read_only_if_listed():
    assert "events_amount" not in estimated(CELLS, columns={})


@pytest.mark.parametrize(
    "keys", [{}, {"causes": {"both": ["a", "b"]}}, {"grid": {"age": [60, 61]}}]
)
def test_equal_amounts_give_the_figures_and_limits_by_lives(keys):
    table = estimated(CELLS, **keys)
    for name in ("rate{}", "rate{}_lower", "rate{}_upper", "q_dependent{}"):
        xr.testing.assert_allclose(table[name.format("_amount")], table[name.format("")])
    assert "no squared amounts" in table.attrs["findings"]


def test_given_squares_are_the_variance():
    cells = CELLS.assign(squares=[250, 350, 600, 900, 0, 900])
    table = estimated(cells, LISTED | {"events_amount_squared": "squares"})
    assert table.rate_amount_se.sel(age=61, cause="a").item() == pytest.approx(30 / 1000)
    assert "no squared amounts" not in table.attrs["findings"]


def test_without_squares_the_limits_still_cover_skewed_amounts():
    random = np.random.default_rng(1)
    cells = pd.MultiIndex.from_product([range(50), range(2000, 2030)], names=["age", "calendar"])
    events = random.poisson(30, len(cells))
    claimed = [random.lognormal(-0.5, 1, count).sum() for count in events]
    frame = cells.to_frame(index=False).assign(
        events=events, exposure=1000, events_amount=claimed, exposure_amount=1000
    )
    table = estimated(frame)
    # The mean square of these amounts is e.
    assert float(table.events_amount_squared.mean()) == pytest.approx(30 * np.e, rel=0.12)
    assert (
        0.94 < ((table.rate_amount_lower < 0.03) & (table.rate_amount_upper > 0.03)).mean() < 0.99
    )


@pytest.mark.parametrize(
    ("cells", "columns", "message"),
    [
        (CELLS, {"events_amount": "events_amount"}, "both events_amount and exposure_amount"),
        (CELLS.assign(events_amount=[20, 30, 50, 35, 5, 40]), LISTED, "has no events beside it"),
        (CELLS.assign(exposure_amount=range(1, 7)), LISTED, "Repeat the exposure_amount"),
        (CELLS, LISTED | {"events_amount_squared": "exposure"}, "too small for its amounts"),
    ],
)
def test_amounts_that_cannot_be_right_are_refused(cells, columns, message):
    with pytest.raises(Refusal, match=message):
        estimated(cells, columns)
