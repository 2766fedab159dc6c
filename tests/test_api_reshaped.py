"""Tables that were reshaped, stripped of attributes or chunked, against those made directly."""

import warnings
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import decrement
from decrement import Refusal
from tests.tables import nothing_computed

pytestmark = pytest.mark.filterwarnings("ignore::decrement.TableWarning")

_random = np.random.default_rng(1)
_N = 3000
_entry = 2010 + _random.uniform(0, 2, _N)
LIVES = pd.DataFrame(
    {
        "id": range(_N),
        "birth": _entry - _random.uniform(60, 69, _N),
        "entry": _entry,
        "exit": np.minimum(_entry + _random.exponential(3, _N), 2013.99),
        "status": _random.choice(["death", "lapse", "alive"], _N),
        "sex": _random.choice(["F", "M"], _N),
        "sum": _random.choice([1.0, 5.0], _N),
    }
)
SICK = LIVES[::3].assign(start=lambda f: (f.entry + f.exit) / 2, end=lambda f: f.exit)
_cells = pd.MultiIndex.from_product(
    [range(60, 70), range(2010, 2014), ["F", "M"]], names=["age", "calendar", "sex"]
).to_frame(index=False)
CELLS = pd.concat(
    _cells.assign(status=cause, events=_random.poisson(mean, len(_cells)))
    for cause, mean in (("death", _cells.age - 40), ("lapse", 30))
).assign(exposure=1000.0, at_start=1000, entries=40, exits=20, rate=lambda f: f.events / 1000)
STANDARD = pd.DataFrame({"age": range(50, 90), "rate": 0.02})
FORMS = ["records", "select", "episodes", "exposures", "movements"]


def tabulated(form, sex=("F", "M"), causes=("death", "lapse"), **keys):
    if form in ("records", "select", "episodes"):
        keys |= {"grid": {"open_age": 69} | keys.get("grid", {})}
        if form == "select":
            keys |= {"time": {"select_period": 1}}
        if form == "episodes":
            sick = SICK[SICK.sex.isin(sex)][["id", "start", "end"]]
            keys |= {"episodes": {"path": sick, "cause": "sick"}}
        return decrement.tabulate(
            LIVES[LIVES.sex.isin(sex)],
            kind="records",
            columns={"group": "sex", "amount": "sum"},
            censored=sorted({"death", "lapse", "alive"} - set(causes)),
            **keys,
        )
    cells = CELLS[CELLS.sex.isin(sex)]
    others = cells[~cells.status.isin(causes)].events
    cells = cells[cells.status.isin(causes)].assign(exits=20 + (others if len(others) else 0))
    own = {
        "exposures": ["events", "exposure"],
        "movements": ["events", "at_start", "entries", "exits"],
        "probabilities": ["rate"],
    }
    cells = cells[["age", "calendar", "sex", "status", *own[form]]]
    return decrement.tabulate(cells, kind=form, columns={"group": "sex", "cause": "status"}, **keys)


STEPS = [
    partial(decrement.estimate, assumption="uniform-single"),
    partial(decrement.graduate, smoothing=100),
    partial(decrement.life_table, radix=1000),
    decrement.stationary,
]


def through(table, steps=STEPS):
    for step in steps:
        table = step(table)
    return table


@cache
def after(form, steps, **keys):
    return STEPS[steps - 1](after(form, steps - 1, **keys)) if steps else tabulated(form, **keys)


def assert_same(found, expected, but=()):
    for name in set(expected) - {"kullback", "kullback_p", *but}:
        np.testing.assert_allclose(
            found[name].squeeze(), expected[name].squeeze(), rtol=1e-6, atol=1e-9, err_msg=name
        )


@pytest.mark.parametrize("form", FORMS)
def test_a_table_transposed_and_reversed_before_every_stage_gives_the_same(form):
    table = after(form, 0)
    for step in STEPS:
        backwards = {dim: slice(None, None, -1) for dim in ("age", "calendar", "group")}
        table = step(table.transpose(*reversed(list(table.dims))).isel(backwards))
    assert_same(table.sortby("group"), after(form, 4))


@pytest.mark.parametrize("drop", [False, True])
@pytest.mark.parametrize(("form", "steps"), [*zip(FORMS, [0, 1, 2, 3, 0], strict=True)])
def test_a_picked_group_gives_the_table_of_its_own_rows(form, steps, drop):
    found = through(after(form, steps).sel(group="F", drop=drop), STEPS[steps:])
    assert_same(found, after(form, 4, sex=("F",)))
    assert ("group" in found.coords) != drop


@pytest.mark.parametrize("steps", range(4))
@pytest.mark.parametrize("form", ["select", "exposures", "movements"])
def test_a_picked_cause_gives_the_table_in_which_the_others_are_exits(form, steps):
    picked = after(form, steps).sel(cause="death", drop=form == "exposures")
    if form == "movements" and steps > 1:
        # The exposure of movements depends on the causes, and a graduation is never made anew.
        found = through(picked, STEPS[steps:])
        np.testing.assert_allclose(found.q_total_graduated, found.q_dependent_graduated[:, :, 0])
    else:
        assert_same(through(picked, STEPS[steps:]), after(form, 4, causes=("death",)))


def test_a_cause_and_group_picked_after_a_gap_have_their_own_population():
    table = decrement.life_table(after("exposures", 2), gap={"group": "F"})
    found = decrement.stationary(table.sel(group="M", cause="death"))
    expected = after("exposures", 4, causes=("death",)).sel(group="M")
    assert_same(found, expected[["ex", "ex_lower", "birth_rate"]])


def test_a_cause_picked_with_where_or_under_timing_gives_its_own_table():
    table, timed = after("records", 0), partial(decrement.estimate, timing={"lapse": "end"})
    expected = decrement.life_table(timed(after("records", 0, causes=("lapse",))))
    for picked in (
        timed(table.where(table.cause == "lapse", drop=True)),
        timed(table).sel(cause="lapse"),
    ):
        assert_same(decrement.life_table(picked), expected)


@pytest.mark.parametrize("steps", [0, 2])
@pytest.mark.parametrize(("years", "drop"), [(2011, False), (2011, True), ([2010, 2013], False)])
def test_picked_years_keep_their_figures(years, drop, steps):
    found = through(after("records", steps).sel(calendar=years, drop=drop), STEPS[steps:])
    assert_same(found, after("records", 4).sel(calendar=years))


@pytest.mark.parametrize("steps", [1, 3])
def test_a_slice_of_ages_has_the_life_table_of_those_ages(steps):
    plain = [STEPS[0], lambda table: table, *STEPS[2:]]
    table = after("exposures", 0)
    found = through(through(table, plain[:steps]).sel(age=slice(62, 66)), plain[steps:])
    assert_same(found, through(tabulated("exposures", only={"age": [*range(62, 67)]}), plain))


def test_the_older_ages_of_a_graduated_table_keep_their_limits():
    found = decrement.life_table(after("exposures", 2).sel(age=slice(65, None)))
    assert_same(found, after("exposures", 3)[["ex", "ex_lower"]].sel(age=slice(65, None)))


def test_counts_gathered_under_true_widths_give_the_table_on_that_grid():
    table = after("exposures", 0)
    wide = table.coarsen(age=5, coord_func={"age": "min", "age_width": "sum"}).sum()
    grid = {"age": [60, 65], "calendar": "pooled"}
    crude = [decrement.estimate, decrement.life_table]
    expected = through(tabulated("exposures", grid=grid), crude)[["rate", "ex"]]
    assert_same(through(wide.sum("calendar"), crude), expected)
    assert_same(through(decrement.tabulate(table, kind="exposures", grid=grid), crude), expected)


def test_groups_joined_again_and_variables_picked_give_the_same():
    table = after("records", 1)
    joined = xr.concat([table.sel(group=[sex]) for sex in "FM"], "group", data_vars="all")
    for each in (joined, table[["events", "exposure", "rate"]]):
        assert_same(through(each, STEPS[1:]), after("records", 4)[["ex", "ex_lower"]])
    with pytest.raises(Refusal, match="needs exposure_initial"):
        decrement.estimate(table[["events", "exposure"]], method="DEA")


SENSELESS = {
    "coarsened": lambda t: t.isel(age=slice(6)).coarsen(age=3).sum(),
    "coarsened to one class": lambda t: t.isel(age=slice(5)).coarsen(age=5).sum(),
    "coarsened to lower edges": lambda t: t.coarsen(age=2, coord_func="min", boundary="trim").sum(),
    "years coarsened": lambda t: t.coarsen(calendar=3, boundary="trim").sum(),
    "years under stale widths": lambda t: t.coarsen(
        calendar=3, coord_func="min", boundary="trim"
    ).sum(),
    "binned": lambda t: t.groupby_bins("age", [0, 64, 99]).sum(),
    "strided": lambda t: t.isel(age=slice(None, None, 2)),
    "an age dropped": lambda t: t.drop_sel(age=64),
    "ages summed": lambda t: t.sum("age"),
    "padded": lambda t: t.reindex(age=range(50, 70)),
    "emptied": lambda t: t.sel(age=slice(70, 60)),
    "a group twice": lambda t: t.isel(group=[0, 0]),
    "joined along a new dimension": lambda t: xr.concat([t, t], "run", data_vars="all"),
    "no labels": lambda t: t.drop_vars("cause"),
}


@pytest.mark.parametrize("form", ["select", "movements", "probabilities"])
@pytest.mark.parametrize("name", SENSELESS)
def test_a_table_that_no_longer_makes_sense_is_refused(form, name):
    for steps, stage in enumerate([decrement.estimate, decrement.life_table]):
        with pytest.raises(Refusal):
            stage(SENSELESS[name](after(form, steps)))


@pytest.mark.parametrize(
    ("form", "steps", "dim"),
    [
        *[("exposures", 1, dim) for dim in ("calendar", "group")],
        *[(form, 0, "cause") for form in ("records", "movements")],
        *[("probabilities", steps, "group") for steps in (0, 1)],
    ],
)
def test_a_sum_of_what_cannot_be_added_is_refused(form, steps, dim):
    table = after(form, steps)
    with pytest.raises(Refusal, match="tabulate"):
        through(table.sum(dim, keep_attrs=True), [decrement.estimate, decrement.life_table][steps:])


def test_the_rates_of_causes_add_up_but_missing_ones_do_not():
    table = after("exposures", 1)
    found = decrement.life_table(table.sum("cause", keep_attrs=True))
    assert_same(found, decrement.life_table(table)[["ex", "nqx"]])
    partly = decrement.graduate(table, ages=(62, 69))
    with pytest.raises(Refusal, match="rate_graduated is 0"):
        decrement.life_table(partly.sum("cause", keep_attrs=True))


def test_figures_that_reach_into_years_that_were_cut_are_refused():
    compare = partial(decrement.compare_with_standard, table=STANDARD, causes="death")
    with pytest.raises(Refusal, match="select table still covers"):
        compare(decrement.estimate(after("select", 0).sel(calendar=2012)))
    with pytest.raises(Refusal, match="every year"):
        decrement.life_table(after("exposures", 1).sel(calendar=[2010, 2012]), cohorts=True)
    with pytest.raises(Refusal, match="lost its period"):
        decrement.stationary(after("exposures", 1).sum("calendar"), project_years=5)


def stripped(table):
    return [table.drop_attrs(deep=False), table.drop_attrs()]


@pytest.mark.parametrize("form", ["records", "select", "exposures"])
def test_attributes_that_no_figure_depends_on_may_be_lost_before_every_stage(form):
    compare = partial(decrement.compare_with_standard, table=STANDARD, causes="death")
    steps = [decrement.estimate, STEPS[1], compare, *STEPS[2:]]
    table = after(form, 0)
    for step in steps:
        # The scale tells which of a standard's clocks the table's classes are on.
        kept = {"time_scale": "age"} if step is compare else {}
        table = step(table.drop_attrs().assign_attrs(kept))
    assert_same(table, through(after(form, 0), steps))


def test_attributes_that_a_figure_depends_on_are_asked_for():
    for table in stripped(after("exposures", 1)):
        with pytest.raises(Refusal, match="estimate_settings"):
            decrement.graduate(table)
    for table in stripped(after("episodes", 0)):
        with pytest.raises(Refusal, match="temporary="):
            decrement.estimate(table)
        assert_same(STEPS[0](table, temporary="sick"), after("episodes", 1))
    longer = decrement.graduate(after("exposures", 1), extrapolate_to=75)
    by_age = longer.drop_attrs().assign_attrs(time_scale="age")
    with pytest.raises(Refusal, match="last_reported_age"):
        decrement.compare_with_standard(by_age, table=STANDARD, causes="death")
    with pytest.raises(Refusal, match="time_scale"):
        decrement.compare_with_standard(after("exposures", 1).drop_attrs(), table=STANDARD)
    for picked in ({"cause": ["death"]}, {"age": slice(60, 65)}):
        with pytest.raises(Refusal, match=r"before decrement\.life_table"):
            decrement.stationary(after("exposures", 3).sel(picked).drop_attrs())


def test_a_table_by_duration_never_becomes_one_by_age():
    table = tabulated("records", time={"scale": "duration"})
    found = [decrement.estimate(each).attrs.get("time_scale") for each in stripped(table)]
    assert found == ["duration", None]
    assert (
        decrement.tabulate(table, kind="exposures", grid={"age": [0, 2]}).time_scale == "duration"
    )


def test_a_cause_picked_without_attributes_has_its_life_table_and_no_stale_probability():
    found = STEPS[2](after("exposures", 1).sel(cause="death").drop_attrs())
    assert_same(found, STEPS[2](after("exposures", 1, causes=("death",)))[["ex", "ex_lower"]])
    assert "q_total" not in found


def test_a_table_saved_by_the_first_version_goes_on(tmp_path):
    table = decrement.graduate(after("exposures", 1), extrapolate_to=75).drop_vars("other_age")
    old = table.copy()
    old.attrs = {key: table.attrs[key] for key in ("estimate_settings", "rows_read", "findings")}
    old["rate_graduated"].attrs["last_reported_age"] = 69
    old.to_netcdf(tmp_path / "old.nc")
    steps = [partial(decrement.compare_with_standard, table=STANDARD, causes="death"), STEPS[2]]
    assert_same(through(xr.load_dataset(tmp_path / "old.nc"), steps), through(table, steps))


@pytest.mark.parametrize(
    ("form", "chunks"), [("select", {"age": 3}), ("movements", {"group": 1, "cause": 1})]
)
def test_a_lazy_table_stays_lazy_and_its_review_gives_the_findings(form, chunks):
    compare = partial(decrement.compare_with_standard, table=STANDARD, causes="death")
    steps = [*STEPS[:2], compare, *STEPS[2:]]
    with nothing_computed(), pytest.warns(decrement.TableWarning, match=r"decrement\.review"):
        lazy = through(after(form, 0).chunk(chunks), steps)
    assert all(lazy[name].chunks for name in ("rate", "rate_graduated", "smr", "ex", "birth_rate"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = decrement.review(lazy)
    expected = through(after(form, 0), steps)
    assert_same(found, expected)
    assert caught
    assert not found.chunks
    assert not expected.chunks
    assert set(found.findings.splitlines()) <= set(expected.findings.splitlines())


def test_a_lazy_table_with_summed_rates_is_refused_when_it_is_computed():
    with nothing_computed():
        lazy = decrement.life_table(after("exposures", 1).chunk().sum("group", keep_attrs=True))
    with pytest.raises(Refusal, match="no longer events over exposure"):
        lazy.ex.compute()


def test_a_cause_of_a_release_gets_its_own_life_table_lazily(tmp_path):
    CELLS.to_csv(tmp_path / "cells.csv", index=False)
    columns = {"group": "sex", "cause": "status"}
    study = {
        "input": {"path": str(tmp_path / "cells.csv"), "kind": "exposures", "columns": columns},
        "graduate": {"smoothing": 100},
    }
    release = decrement.open_release(decrement.run(study, tmp_path / "out", direct=True))
    with nothing_computed():
        found = STEPS[2](release.sel(cause="death", group="M"))
    expected = after("exposures", 3, causes=("death",)).sel(group="M")
    assert_same(found, expected[["ex", "q_total", "q_total_graduated"]])
