from functools import cache
from typing import get_args

import numpy as np
import pytest
import xarray as xr

from decrement.config.estimate import Estimate, Method
from decrement.datasets.flags import Flag, flagged
from decrement.errors import Refusal
from decrement.transforms.estimate import estimate, review_estimate
from decrement.transforms.estimate.methods import METHODS
from tests.gini import conceptions
from tests.tables import make_table, nothing_computed, with_variables

FROM_MOVEMENTS = [name for name, method in METHODS.items() if "movements" in method.kinds]


def flat(variable):
    return variable.values.ravel()


def movements(at_start, net, **events):
    """One year of age. `net` is entries less the exits that are no events."""
    counts = np.array(list(events.values()), float)
    return make_table(
        [50],
        causes=list(events),
        events=[[counts]],
        at_start=[at_start],
        net_entries=[[net - counts.sum() + counts]],
    )


@cache
def random_records():
    random = np.random.default_rng(0)
    events = random.poisson(3, (6, 2, 3, 4))
    exposure = random.uniform(50, 90, (6, 2, 4))
    table = make_table(
        range(60, 66),
        calendar=(2020, 2021),
        causes="abc",
        groups="wxyz",
        events=events,
        exposure=exposure,
        exposure_initial=exposure[:, :, None] + events / 2,
        at_start=exposure.round(),
        net_entries=5 + events - events.sum(axis=2, keepdims=True),
        net_entries_early=[2],
        time_away=exposure / 10,
        events_amount=events * 7,
        events_amount_squared=events * 60,
        exposure_amount=exposure * 7,
        exposure_amount_squared=exposure * 60,
    )
    select = {
        f"select_{name}": table[name].values
        for name in map(str, table)
        if name.startswith(("events", "exposure")) and name != "exposure_initial"
    }
    return with_variables(table.assign_coords(entry_age=range(30, 36), duration=[0, 1]), **select)


def main_table_by_lives():
    table = random_records().drop_dims(["entry_age", "duration"])
    return table[[name for name in table if "amount" not in name]]


def test_the_schema_offers_the_methods_that_exist():
    assert set(get_args(Method)) == set(METHODS)


def test_the_four_states_of_a_cell_stay_distinct():
    nan = np.nan
    table = make_table(range(4), events=[nan, 0, 0, 2], exposure=[nan, 0, 100, 0])
    table = estimate(table, Estimate())
    for name in ("rate", "rate_lower", "q_independent", "q_dependent", "q_total"):
        assert flat(table[name]) == pytest.approx([nan, nan, 0, nan], nan_ok=True)
    assert flat(table.rate_upper) == pytest.approx([nan, nan, 0.0368888, nan], nan_ok=True)
    assert flat(table.flag).tolist() == [0, 0, 0, Flag.EVENTS_WITHOUT_EXPOSURE.mask]


def test_an_unreported_cause_leaves_the_other_its_independent_probability_only():
    table = make_table([0], causes="ab", events=[[[np.nan, 10]]], exposure=[10])
    table = estimate(table, Estimate())
    assert flat(table.q_independent)[1] == pytest.approx(1 - np.exp(-1))
    assert table.q_dependent.isnull().all()
    assert table.q_total.isnull().all()


@pytest.mark.parametrize(
    ("records", "settings"),
    [
        (random_records, Estimate(temporary="a", conversion="uniform")),
        (main_table_by_lives, Estimate(method="DMG", compare=["DEA", "balducci-linear"])),
        (main_table_by_lives, Estimate(timing={"a": "start", "c": "end"})),
    ],
)
def test_the_stage_is_lazy_and_chunks_change_nothing(records, settings):
    table = records()
    with nothing_computed():
        lazy = estimate(table.chunk(group=3).assign_coords(table.coords), settings)
    whole = estimate(table, settings)
    xr.testing.assert_allclose(lazy.compute(), whole, rtol=1e-12)
    partial = ("mean_duration", "q_instant")
    assert all(np.isfinite(whole[name]).all() for name in whole if not name.startswith(partial))
    assert review_estimate(lazy, settings) == review_estimate(whole, settings)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_keeps_the_identities(method):
    given = main_table_by_lives()
    table = estimate(given, Estimate(method=method, compare=[method]))
    xr.testing.assert_allclose(1 - table.q_total, (1 - table.q_independent).prod("cause"))
    xr.testing.assert_allclose(table.rate, table.events / given.exposure)
    xr.testing.assert_equal(table.q_compared.squeeze("method", drop=True), table.q_independent)


def test_movements_default_to_dmg():
    table = estimate(conceptions(), Estimate())
    assert table.rate.sel(age=18).item() == pytest.approx(0.9313, abs=1e-4)
    assert table.q_independent.sel(age=18).item() == pytest.approx(0.6060, abs=1e-4)


def test_other_causes_are_exits_for_the_probability_and_all_share_one_exposure():
    table = estimate(movements(100, 55, death=15, lapse=10), Estimate(method="DMA"))
    assert flat(table.q_independent) == pytest.approx([15 / 122.5, 10 / 120])
    assert table.exposure.item() == 115
    assert flat(table.rate) == pytest.approx([15 / 115, 10 / 115])


def test_the_shared_exact_exposure_recovers_every_cause_s_force():
    leaving = 1000 * (1 - np.exp(-1)) + 600 * (1 - 1 / np.expm1(1))
    table = movements(1000, 600, death=0.3 * leaving, lapse=0.7 * leaving)
    assert flat(estimate(table, Estimate(method="DMG-exact")).rate) == pytest.approx([0.3, 0.7])


@pytest.mark.parametrize("method", ["DMA", "DMG-exact", "wittstein"])
def test_timed_causes_are_set_against_the_lives_present_then(method):
    table = movements(1000, 0, retirement=200, death=80, lapse=360)
    timing = {"retirement": "start", "lapse": "end"}
    table = estimate(table, Estimate(method=method, timing=timing))
    assert flat(table.q_independent) == pytest.approx([0.2, 0.1, 0.5])
    assert flat(table.q_dependent) == pytest.approx([0.2, 0.08, 0.36])
    assert table.exposure.item() == pytest.approx(760, abs=1)


@pytest.mark.parametrize("method", FROM_MOVEMENTS)
def test_no_small_count_of_movements_gives_an_infinity_or_an_unflagged_oddity(method):
    counts = [(d, at, k) for at in range(4) for k in range(-at, 4) for d in range(at + k + 1)]
    d, at_start, net = np.array(counts).T
    table = make_table(range(len(d)), events=d, at_start=at_start, net_entries=net)
    table = estimate(table, Estimate(method=method))
    assert not any(np.isinf(table[name]).any() for name in table)
    sound = (table.q_independent >= 0) & (table.q_independent <= 1) & table.rate.notnull()
    assert (sound | (table.flag > 0) | ((table.exposure == 0) & (table.events == 0))).all()


def test_dea_above_one_is_kept_and_flagged():
    table = make_table([16], events=[42], exposure=[7.9], exposure_initial=[10])
    table = estimate(table, Estimate(method="DEA"))
    assert table.q_independent.item() == pytest.approx(4.2)
    assert flagged(table, Flag.IMPOSSIBLE_PROBABILITY).item()
    assert table.q_total.isnull().item()


def test_a_life_that_comes_and_goes_within_the_year_gives_dma_no_probability():
    table = make_table(
        [5], events=[0], exposure=[0.5], exposure_initial=[0.5], at_start=[0], net_entries=[0]
    )
    assert flagged(estimate(table, Estimate(method="DMA")), Flag.NO_PROBABILITY).item()


def test_amounts_have_their_own_rate_and_error():
    # Claims of 100 and 300, in 10 years exposed for 100 and 10 for 300.
    table = make_table(
        [40],
        events=[2],
        exposure=[20],
        events_amount=[400],
        events_amount_squared=[100_000],
        exposure_amount=[4000],
        exposure_amount_squared=[1e6],
    )
    table = estimate(table, Estimate())
    assert table.rate_amount.item() == pytest.approx(0.1)
    assert table.rate_amount_se.item() == pytest.approx(100_000**0.5 / 4000)
    assert table.q_total_amount.item() == pytest.approx(1 - np.exp(-0.1))
    assert table.rate_amount_lower < table.rate_lower < table.rate_upper < table.rate_amount_upper


def test_a_select_table_is_estimated_as_the_main_one_is():
    table = estimate(random_records(), Estimate(assumption="uniform-single"))
    for name in ("rate", "rate_upper", "q_dependent", "rate_amount_lower", "q_total_amount"):
        assert table[f"select_{name}"].values == pytest.approx(table[name].values)


def test_select_events_without_exposure_are_named():
    table = random_records().copy(deep=True)
    table.select_exposure.loc[{"entry_age": 32, "duration": 1, "group": "x"}] = 0
    (note,) = review_estimate(estimate(table, Estimate()), Estimate())
    assert note.warning
    assert 'entry age 32, duration 1, cause "a", group "x"' in note.text


@pytest.mark.parametrize(("moment", "warnings"), [("end", 0), ("start", 1)])
def test_lapses_on_the_last_instant_are_no_exits_and_show_a_wrong_timing(moment, warnings):
    # Of 100 lives, 10 die at mid-year and 45 lapse as the year ends.
    table = make_table(
        [0],
        causes=["death", "lapse"],
        events=[[[10, 45]]],
        exposure=[95],
        exposure_initial=[[[100, 95]]],
        at_start=[100],
        entries=[0],
        exits=[0],
        net_entries=[[[0, -10]]],
    )
    settings = Estimate(timing={"lapse": moment})
    table = estimate(table, settings)
    assert flat(table.q_independent)[1] == pytest.approx(0.45 if warnings else 0.5)
    assert [note.warning for note in review_estimate(table, settings)] == [True] * warnings


def test_the_account_says_where_methods_part_and_which_agree():
    settings = Estimate(compare=["DMA", "DMG", "wittstein"])
    parting, agreeing = review_estimate(estimate(conceptions(), settings), settings)
    assert parting.text.startswith("DMA parts from DMG")
    assert "2 of 29 cells, at ages 18 to 19, where it is higher" in parting.text
    assert parting.text.endswith("widest gap is at age 18.")
    assert agreeing.text.endswith("in every cell: wittstein.")


@pytest.mark.parametrize(
    ("table", "settings", "words"),
    [
        (conceptions(), Estimate(method="DEG"), 'holds movements, so choose from "DMA"'),
        (conceptions(), Estimate(compare=["DEA"]), '"DEA" needs records'),
        (make_table([0], events=[1], exposure=[2]), Estimate(method="DMG"), 'from "DEG"'),
        (movements(9, 0, lapse=1), Estimate(timing={"laps": "end"}), 'Did you mean "lapse"'),
    ],
)
def test_what_the_input_cannot_support_is_refused(table, settings, words):
    with pytest.raises(Refusal, match=words):
        estimate(table, settings)
