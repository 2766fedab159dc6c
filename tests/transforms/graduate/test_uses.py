"""Lives, amounts and select under each method, with timing and with time steps."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import beta

import decrement
from decrement.config.estimate import Estimate
from decrement.datasets.table import TIMING, chunked, described, with_assumptions
from decrement.errors import Refusal
from tests.tables import make_table, nothing_computed, with_variables
from tests.transforms.graduate.test_graduate import AGE, DEATH, exact, run, said, with_select

RATE = DEATH.force(AGE + 0.5)


def with_amounts(table, level=0.8, mean=100.0, spread=3.0):
    """Amounts whose mean square is `spread` times their squared mean."""
    added = {}
    for name in table:
        scale = mean * (level if "events" in name else 1)
        added[f"{name}_amount"] = table[name] * scale
        added[f"{name}_amount_squared"] = table[name] * scale * mean * spread
    return with_variables(table, **added)


def timed(share, timing="end", force=0.0, lives=1000.0):
    """One cause, of which this share of the lives leaves at the instant."""
    each = np.full(40, lives)
    counts = {"events": each * (share + force), "events_timed": each * share}
    table = make_table(AGE, exposure=each, at_risk_start=each, at_risk_end=each, **counts)
    table = table.assign_attrs({TIMING: f'{{"all": "{timing}"}}'})
    return with_assumptions(table, Estimate(timing={"all": timing}))


def test_amounts_have_the_variance_of_their_squares():
    result = run(with_amounts(exact(np.full(40, 0.01))), method="exponential")
    assert_allclose(result["rate_amount_graduated"], 0.008)
    assert_allclose(result["q_total_amount_graduated"], -np.expm1(-0.008))
    error = (3 / 3200) ** 0.5
    assert_allclose(result["rate_amount_graduated_upper"], 0.008 * np.exp(1.959964 * error), 1e-6)


def test_equal_amounts_give_the_graduation_by_lives():
    table = exact(lives=500.0)
    table["events"][:] = np.random.default_rng(0).poisson(table["events"])
    result = run(with_amounts(table, level=1, spread=1))
    for name in ("rate{}_graduated_lower", "test_p{}", "residual{}"):
        assert_allclose(result[name.format("_amount")], result[name.format("")], rtol=1e-5)


def test_min_events_counts_lives_and_not_amounts():
    table = with_amounts(exact(np.full(40, 0.01), lives=25.0), spread=10)
    assert_allclose(run(table)["rate_amount_graduated"], 0.008)
    assert run(table, min_events=11)["rate_amount_graduated"].isnull().all()


def test_a_select_law_is_for_attained_age_and_must_be_asked_for():
    table, rate = with_select(exact(), 3)
    table = with_amounts(table)
    assert "select_law_parameter" not in run(table, method="gompertz")
    result = run(table, select_method="gompertz")
    assert_allclose(result["select_rate_amount_graduated"].squeeze(), 0.8 * rate, rtol=1e-6)
    duration = np.arange(3)
    level = result["select_law_parameter"].sel(parameter="gompertz B").squeeze()
    assert_allclose(level, 3e-5 * 1.2**duration / 1.1 ** (duration + 0.5), rtol=1e-5)


def test_a_select_table_is_graduated_beside_an_empty_ultimate_table():
    table, rate = with_select(exact(lives=0.0), 3)
    result = run(table)
    assert_allclose(result["select_rate_graduated"].squeeze(), rate, rtol=1e-6)
    assert not result["flag"].any()


@pytest.mark.parametrize("timing", ["start", "end"])
@pytest.mark.parametrize("method", ["whittaker", "gompertz"])
def test_where_a_fifth_lapse_a_fifth_is_published(timing, method):
    result = run(with_amounts(timed(0.2, timing), level=0.5), method=method)
    assert_allclose(result["q_independent_graduated"], 0.2, rtol=1e-6)
    assert_allclose(result["q_dependent_amount_graduated"], 0.1, rtol=1e-6)
    assert_allclose(result["rate_graduated"], 0.25 if timing == "start" else 0.2, rtol=1e-6)


def test_an_instant_is_fitted_as_a_binomial_share_even_with_one_life_an_age():
    result = run(timed((AGE % 4 == 0) * 1.0, lives=1.0), method="exponential")
    assert_allclose(result["q_instant_graduated"], 0.25, rtol=1e-3)


def test_a_mixed_cause_is_graduated_in_both_parts_and_keeps_its_spikes():
    share = np.select([AGE == 60, AGE == 62, AGE == 89], [0.5, 0.3, 1], 0.02)
    table = timed(share, "start-and-during", force=RATE)
    result = run(table).squeeze()
    assert_allclose(result["rate_during_graduated"], RATE, rtol=1e-6)
    assert_allclose(result["q_independent_graduated"], 1 - (1 - share) * np.exp(-RATE), rtol=1e-6)
    assert_allclose(result["q_instant_graduated_lower"].sel(age=60), beta.ppf(0.025, 500, 501))
    assert not result["flag"].any()
    assert "stands out at age 60, 62, 89" in said(table)
    smooth = run(table, keep_spikes=False, smoothing=1e6)
    assert smooth["q_instant_graduated"].sel(age=60) < 0.1


def test_a_cause_that_is_all_spikes_keeps_its_crude_shares_with_no_flag():
    share = np.select([AGE == 60, AGE == 65], [0.5, 0.9], 0)
    result = run(timed(share)).squeeze()
    assert_allclose(result["q_independent_graduated"], share)
    assert not result["flag"].any()


def test_a_shock_lapse_in_a_select_table_is_graduated_apart_from_the_other_durations():
    table, _ = with_select(timed(0.05), 5)
    at_risk = table["select_exposure"]
    share = xr.DataArray([0.05, 0.05, 0.6, 0.05, 0.05], dims="duration")
    events = xr.ones_like(table["select_events"]) * at_risk * share
    table = with_variables(
        table, select_events=events, select_events_timed=events, select_at_risk_end=at_risk
    )
    for name in ("select_events", "select_events_timed", "select_at_risk_end"):
        table[name][7] = 0
    result = run(with_amounts(table, level=1))
    for name in ("select_q_independent_graduated", "select_q_total_amount_graduated"):
        assert_allclose(result[name].squeeze(), np.tile(share, (15, 1)), rtol=1e-6)


def test_timing_and_amounts_stay_lazy_and_chunked_equals_unchunked(monkeypatch):
    monkeypatch.setattr("decrement.datasets.table.CELLS_PER_CHUNK", 1)
    table = with_amounts(timed(np.where(AGE == 60, 0.5, 0.02), "during-and-end", force=RATE))
    table = table.isel(group=[0, 0]).assign_coords(group=["a", "b"])
    with nothing_computed():
        lazy = run(chunked(table))
    xr.testing.assert_allclose(lazy.compute(), run(table))


def by_months(rate, **axes):
    table = exact(rate, np.arange(len(rate)), **axes)
    return described(table, kind="exposures", scale="duration", step="month")


def test_by_months_a_law_is_for_years_and_extrapolates_in_months():
    years = (np.arange(181) + 0.5) / 12
    result = run(by_months(0.1 * 1.2 ** years[:36]), method="gompertz", extrapolate_to=180)
    assert_allclose(result["law_parameter"].squeeze(), [0.1, 1.2])
    assert_allclose(result["rate_graduated"].squeeze(), 0.1 * 1.2**years)


def test_by_months_an_open_class_gives_the_curves_expected_stay():
    years = (np.arange(37) + 0.5) / 12
    table = by_months(0.1 * 1.1**years, age_width=np.r_[np.ones(36), np.inf])
    last = run(table, extrapolate_to=36)["rate_graduated"].squeeze()[-1]
    assert_allclose(1 / last, type(DEATH)(0.1, 1.1).expectation(3), rtol=5e-3)


def test_by_months_a_small_book_keeps_its_lapses_on_the_anniversaries():
    share = np.where(AGE % 12 == 11, 0.2, 0)
    table = described(timed(share, lives=20.0), kind="exposures", scale="duration", step="month")
    assert_allclose(run(table)["q_instant_graduated"].squeeze(), share)


@pytest.mark.parametrize("keys", [{"old_age_law": "kannisto"}, {"method": "heligman-pollard"}])
def test_by_months_what_is_for_whole_years_is_refused(keys):
    with pytest.raises(Refusal, match="needs classes of whole years"):
        run(by_months(RATE), **keys)


YEARS = np.arange(111)
# A standard with a step in it, which no smooth curve would follow.
STANDARD = pd.DataFrame({"age": YEARS, "rate": 3e-5 * 1.1**YEARS * np.where(YEARS < 70, 1, 1.5)})
FORCE = STANDARD["rate"].to_numpy()


def graduated(table, **keys):
    return decrement.graduate(decrement.estimate(table), **keys)


def test_a_ratio_to_the_standard_covers_ages_with_no_exposure():
    table = exact(0.8 * FORCE[AGE], lives=100.0)
    table["exposure"][:10] = table["events"][:10] = 0
    with pytest.warns(decrement.TableWarning, match="beyond the ages"):
        result = graduated(
            with_amounts(table, level=0.5), method="standard", standard=STANDARD, extrapolate_to=110
        )
    assert_allclose(result["rate_graduated"].squeeze(), 0.8 * FORCE[50:], rtol=1e-6)
    assert_allclose(result["rate_amount_graduated"].squeeze(), 0.4 * FORCE[50:], rtol=1e-6)


def test_the_ratio_is_one_constant_on_thin_data_and_follows_thick_data():
    ratio = np.linspace(0.7, 1.0, 40)
    thin, thick = (
        graduated(exact(ratio * FORCE[AGE], lives=n), method="standard", standard=STANDARD)
        for n in (10.0, 1e7)
    )
    overall = np.average(ratio, weights=FORCE[AGE])
    assert_allclose(thin["rate_graduated"].squeeze(), overall * FORCE[AGE], rtol=1e-3)
    assert_allclose(thick["rate_graduated"].squeeze(), ratio * FORCE[AGE], rtol=5e-3)


def test_a_select_table_follows_a_select_standard():
    table, _ = with_select(exact(), 3)
    cells = pd.MultiIndex.from_product([range(40, 55), range(3)], names=["issue_age", "duration"])
    rate = np.random.default_rng(0).uniform(0.001, 0.01, (15, 3))
    table["select_events"][:] = 0.7e4 * rate[..., None, None]
    with pytest.warns(decrement.TableWarning, match="no ultimate rates"):
        result = graduated(
            table, method="standard", standard=cells.to_frame(index=False).assign(rate=rate.ravel())
        )
    assert_allclose(result["select_rate_graduated"].squeeze(), 0.7 * rate, rtol=1e-6)


def test_each_cause_takes_the_basis_that_covers_it_or_the_one_it_names():
    table = exact(FORCE[AGE], causes=("death", "lapse"))
    table["events"][:, :, 1] = 500
    flat = STANDARD.assign(rate=0.1)
    bases = {"m": {"table": STANDARD, "causes": "death"}, "w": {"table": flat, "causes": "lapse"}}
    keys = {"method": "standard", "extrapolate_to": 100}
    result = graduated(table, standard={"bases": bases}, **keys)
    assert_allclose(result["rate_graduated"][-1].squeeze(), [FORCE[100], 0.05], rtol=1e-6)
    more = {"bases": bases | {"other": {"table": flat, "causes": "death"}}}
    with pytest.raises(Refusal, match='several standards for "death"'):
        graduated(table, standard=more, **keys)
    named = graduated(table, standard=more, causes={"death": {"basis": "m"}}, **keys)
    assert named["rate_graduated"].equals(result["rate_graduated"])
    with pytest.raises(Refusal, match='no standard for "lapse"'):
        graduated(table, standard=bases["m"], **keys)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"method": "standard"}, "needs a standard"),
        ({"standard": STANDARD}, 'needs method="standard"'),
        ({"method": "standard", "standard": STANDARD[:80]}, "no rate at age 80 to 89"),
        ({"select_method": "gompertz"}, "needs a select table"),
    ],
)
def test_a_standard_or_a_select_table_that_is_not_there_is_refused(keys, words):
    with pytest.raises(Refusal, match=words):
        graduated(exact(), **keys)


@pytest.mark.filterwarnings("ignore:The table is lazy")
@pytest.mark.parametrize("lazy", [False, True])
def test_a_total_is_a_ratio_to_its_parts_standards_weighted_by_exposure(lazy):
    levels, lives = {"F": 1.0, "M": 3.0}, {"F": 3e4, "M": 1e4}
    standard = pd.concat(
        STANDARD.assign(sex=sex, rate=level * STANDARD["rate"]) for sex, level in levels.items()
    )
    cells = standard[standard["age"].isin(AGE)].assign(exposure=lambda x: x["sex"].map(lives))
    cells = cells.assign(events=0.8 * cells.pop("rate") * cells["exposure"])
    crude = decrement.estimate(
        decrement.tabulate(
            cells, kind="exposures", columns={"group": "sex"}, grid={"add_totals": ["sex"]}
        )
    )
    with nothing_computed() if lazy else nullcontext():
        result = decrement.graduate(
            crude.chunk(group=1) if lazy else crude,
            method="standard",
            standard={"path": standard, "columns": {"group": "sex"}},
        )
    total = result["rate_graduated"].sel(group="Total").squeeze()
    assert_allclose(total, 0.8 * 1.5 * FORCE[AGE], rtol=1e-6)
