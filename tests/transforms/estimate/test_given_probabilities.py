import numpy as np
import pytest
import xarray as xr

from decrement.config.estimate import Estimate
from decrement.datasets.flags import Flag, flagged
from decrement.datasets.table import chunked
from decrement.errors import Refusal
from decrement.models.competition import ASSUMPTIONS
from decrement.transforms.estimate import estimate
from tests.tables import make_table, nothing_computed, with_variables


def published(**given):
    ((name, values),) = given.items()
    return make_table([60], causes="abc"[: len(values)], **{name: [[values]]})


def test_single_tables_combine_into_a_multiple_one():
    table = published(q_independent=[0.02, 0.05, 0.3])
    table = estimate(table, Estimate(assumption="uniform-single"))
    assert table.q_dependent.values.ravel() == pytest.approx([0.0166, 0.0421, 0.2896])
    assert table.q_total.item() == pytest.approx(1 - 0.98 * 0.95 * 0.7)


def test_a_multiple_table_comes_apart():
    table = estimate(published(q_dependent=[0.02, 0.18, 0]), Estimate())
    assert table.q_independent.values.ravel() == pytest.approx([1 - 0.8**0.1, 1 - 0.8**0.9, 0])


@pytest.mark.parametrize("assumption", ASSUMPTIONS)
@pytest.mark.parametrize("given", ["q_dependent", "rate"])
def test_any_one_column_gives_back_the_whole_table_lazily(assumption, given):
    settings = Estimate(assumption=assumption, timing={"c": "end"})
    whole = estimate(published(q_independent=[0.02, 0.4, 0.3]), settings)
    with nothing_computed():
        again = estimate(chunked(whole[[given]]), settings)
    xr.testing.assert_allclose(again.compute(), whole, rtol=1e-10)


def test_certainty_has_no_rate_under_constant_force_and_spares_the_other_cause():
    table = estimate(published(q_independent=[1, 0.5]), Estimate())
    assert table.rate.values.ravel() == pytest.approx([np.nan, np.log(2)], nan_ok=True)
    assert table.q_total.item() == 1
    assert flagged(table, Flag.CERTAIN_TO_LEAVE).values.ravel().tolist() == [True, False]


def test_dependent_probabilities_that_sum_to_one_by_rounding_are_certain():
    table = estimate(published(q_dependent=[0.7, 0.2, 0.1]), Estimate())
    assert table.q_total.item() == 1
    assert table.rate.isnull().all()


def test_certainty_spread_evenly_has_the_rate_two():
    table = estimate(published(q_independent=[1]), Estimate(assumption="uniform-multiple"))
    assert (table.rate.item(), table.flag.item()) == (2, 0)


def test_a_published_select_table_gets_its_rates():
    table = published(q_independent=[0.2]).assign_coords(entry_age=[50], duration=[0, 1])
    table = with_variables(table, select_q_independent=np.reshape([0.1, np.nan], (1, 2, 1, 1)))
    rates = estimate(table, Estimate()).select_rate.values.ravel()
    assert rates == pytest.approx([-np.log(0.9), np.nan], nan_ok=True)


@pytest.mark.parametrize(
    "settings",
    [Estimate(method="DMA"), Estimate(assumption="uniform-single", conversion="uniform")],
)
def test_keys_that_would_do_nothing_are_refused(settings):
    with pytest.raises(Refusal, match="Remove"):
        estimate(published(rate=[0.1]), settings)
