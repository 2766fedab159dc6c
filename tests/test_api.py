import numpy as np
import pandas as pd
import pytest
import xarray as xr

import decrement

pytestmark = pytest.mark.filterwarnings("ignore::decrement.TableWarning")

AGES = np.arange(40, 90)
RATES = {"a": 2e-5 * 1.1**AGES, "b": np.full(len(AGES), 0.05)}
CELLS = pd.concat(
    pd.DataFrame({"age": AGES, "cause": cause, "events": 1e4 * rate, "exposure": 1e4})
    for cause, rate in RATES.items()
)


def test_the_functions_give_the_table_that_a_study_publishes(tmp_path):
    CELLS.to_csv(tmp_path / "cells.csv", index=False)
    sections = {"estimate": {"assumption": "uniform-single"}, "graduate": {}, "stationary": {}}
    study = {"input": {"path": str(tmp_path / "cells.csv"), "kind": "exposures"}, **sections}
    published = decrement.open_release(decrement.run(study, out=tmp_path / "out", direct=True))

    table = decrement.tabulate(CELLS, kind="exposures")
    table = decrement.graduate(decrement.estimate(table, assumption="uniform-single"))
    table = decrement.stationary(table)
    names = ["q_dependent", "q_dependent_graduated", "ex", "birth_rate"]
    xr.testing.assert_allclose(table[names], published[names].compute())


def test_a_dataframe_serves_as_a_standard_table():
    table = decrement.estimate(decrement.tabulate(CELLS[CELLS.cause == "a"], kind="exposures"))
    standard = pd.DataFrame({"age": AGES, "rate": 2 * RATES["a"]})
    table = decrement.compare_with_standard(table, table=standard)
    np.testing.assert_allclose(table.expected_events, 2 * table.events)


def test_rows_set_aside_raise_a_warning_and_are_counted():
    lives = pd.DataFrame({"entry_age": [60, 62], "exit_age": [61, 61], "status": "D"})
    with pytest.warns(decrement.TableWarning, match="exit before entry"):
        table = decrement.tabulate(lives, kind="records", censored=[], on_bad_row="set-aside")
    assert (table.rows_used, table.rows_set_aside) == (1, 1)


def test_a_stage_out_of_order_is_refused_so_that_no_stale_figure_stays():
    table = decrement.tabulate(CELLS, kind="exposures")
    with pytest.raises(decrement.Refusal, match=r"decrement\.estimate first"):
        decrement.graduate(table)
    table = decrement.life_table(decrement.estimate(table))
    with pytest.raises(decrement.Refusal, match=r"decrement\.life_table already"):
        decrement.graduate(table)


def test_a_misspelt_keyword_is_refused_with_the_nearest():
    with pytest.raises(decrement.Refusal, match="method"):
        decrement.estimate(decrement.tabulate(CELLS, kind="exposures"), methd="DEG")


def test_sickness_movements_may_have_more_spells_than_lives_and_give_their_time_away():
    row = {"age": [20], "at_start": 100, "events": 150, "net_entries": 20, "time_away": 10}
    with pytest.raises(decrement.Refusal, match="150 events"):
        decrement.tabulate(pd.DataFrame(row), kind="movements")
    table = decrement.tabulate(pd.DataFrame(row), kind="movements", temporary="all")
    table = decrement.estimate(table)
    assert table.q_temporary.item() == pytest.approx(150 / 110)
    assert table.rate.item() == pytest.approx(150 / 100)


def test_a_table_of_rates_keeps_its_given_ax():
    rates = pd.DataFrame({"age": [0, 1, 5], "rate": [0.1, 0.02, 0.05], "ax": [0.1, 1.5, 20]})
    table = decrement.estimate(decrement.tabulate(rates, kind="probabilities"))
    assert decrement.life_table(table).nqx[0].item() == pytest.approx(0.1 / (1 + 0.9 * 0.1))


@pytest.mark.parametrize("module", [decrement, decrement.formulas])
def test_every_public_name_is_there_and_documented(module):
    assert all(getattr(module, name).__doc__ for name in module.__all__)


def test_bands_made_by_pandas_can_be_the_groups():
    size = pd.cut([1, 20, 30], [0, 10, 100])
    frame = pd.DataFrame({"entry_age": 60, "exit_age": 61, "status": "D", "group": size})
    table = decrement.tabulate(frame, kind="records", censored=[])
    assert table.events.squeeze().to_series().to_dict() == {"(0, 10]": 1, "(10, 100]": 2}


def test_a_date_beyond_the_year_9999_is_refused_by_its_line():
    exits = np.array(["2020-01-01", "20000-01-01"], "datetime64[s]")
    frame = pd.DataFrame({"entry_age": 60, "entry": exits[0], "exit": exits, "status": "D"})
    with pytest.raises(decrement.Refusal, match=r'line 2: exit "20000-01-01.* not in the years'):
        decrement.tabulate(frame, kind="records", censored=[])
