import numpy as np
import pytest
import xarray as xr

from decrement.config.publish import Publish
from decrement.datasets.flags import Flag, flagged
from decrement.datasets.table import DIMS
from decrement.flows.stages import VARIABLES
from decrement.transforms.disclosure import suppress
from decrement.transforms.disclosure.rules import RULES
from decrement.transforms.estimate import estimate
from decrement.transforms.graduate import graduate
from decrement.transforms.life_table import life_table
from decrement.transforms.standard import compare_with_standard
from decrement.transforms.stationary import stationary
from tests.outputs.release.publications import make_study
from tests.tables import make_table, nothing_computed, with_variables

TEN = Publish(suppress_below=10)
STRICT = Publish(suppress_below=10, suppress_graduated=True)
SINGLE_YEARS = np.arange(24)
ABRIDGED = np.array([0, 1, *range(5, 110, 5)])


def counted(kind, secret, at=8, ages=SINGLE_YEARS, causes=("death", "lapse"), select=50):
    """A table whose one small count, `secret`, is of the first cause, year and group."""
    random = np.random.default_rng(3)
    shape = (len(ages), 2, len(causes), 2)
    events = random.poisson(np.geomspace(30, 200 / len(causes), len(ages)), shape[::-1]).T + 0.0
    events[-3:] = 25
    events[at, 0, 0, 0] = secret
    cells = np.delete(shape, 2)
    variables = {"events": events, "exposure": random.uniform(2000, 2200, cells)}
    if kind != "exposures":
        entries, exits = random.integers(150, 200, (2, *cells))
        # A reader who knew how many left with no event could count the lives from age to age.
        exits[at, 0, 0] -= secret
        change = entries - exits - events.sum(axis=2)
        variables |= {
            "at_start": 9000 + change.cumsum(axis=0) - change,
            "entries": entries,
            "exits": exits,
            "net_entries": change[:, :, None] + events,
        }
    if kind == "movements":
        del variables["exposure"]
    table = make_table(
        ages,
        age_width=np.diff(ages, append=np.inf),
        calendar=[2020, 2021],
        causes=causes,
        groups=["female", "male"],
        **variables,
    )
    return with_what_records_give(table, select) if kind == "records" else table


def with_what_records_give(table, select):
    events = np.full((6, 3, 2, 2), 50.0) + np.arange(6)[:, None, None, None]
    events[2, 1, 0, 0] = select
    table = with_variables(
        table.assign_coords(entry_age=range(6), duration=range(3)).assign_attrs(
            input_kind="records"
        ),
        exposure_initial=table.exposure + table.events / 2,
        net_entries_early=table.net_entries / 2,
        select_events=events,
        select_exposure=np.full((6, 3, 2), 1000.0),
    )
    for name in ("events", "exposure", "select_events", "select_exposure"):
        amounts = {f"{name}_amount": table[name] * 5, f"{name}_amount_squared": table[name] * 30}
        table = with_variables(table, **amounts)
    return table


def run(table, **sections):
    study = make_study(**sections)
    table = estimate(table, study.estimate)
    if study.graduate:
        table = graduate(table, study.graduate)
    if study.standard:
        sides = {"table": make_table(range(30), rate=[0.02] * 30)}
        people = make_table(range(24), age_width=[1] * 23 + [np.inf])
        people["population"] = people.age_width.clip(0, 1).expand_dims(DIMS[1:], (1, 2, 3))
        table = compare_with_standard(table, study.standard, **sides, population=people)
    if study.life_table:
        table = life_table(table, study.life_table)
    if study.stationary:
        fertility = make_table(range(15, 22), rate=[0.4] * 7)
        table = stationary(table, study.stationary, fertility=fertility)
    return table


POPULATION = {
    "life_table": {
        "abridged": True,
        "cohorts": True,
        "gap": {"group": "female"},
        "survivors": {"lives": 100, "year": 2020},
    },
    "stationary": {
        "fertility": "births.csv",
        "mortality_cuts": [10],
        "fertility_changes": [-5],
        "project_years": 3,
        "scheme": {"members": 100},
    },
}
STANDARD = {"standard": {"table": "a.csv", "population": "b.csv", "causes": "death"}}
HMD = {"life_table": {"rules": "hmd"}}
STUDIES = {
    "crude life table": (TEN, {"kind": "exposures"}, POPULATION),
    "small open class": (TEN, {"kind": "exposures", "at": -1}, {"life_table": {"rules": "chiang"}}),
    "infants": (TEN, {"kind": "exposures", "ages": ABRIDGED, "at": 0}, HMD),
    "old ages by cause": (TEN, {"kind": "exposures", "ages": ABRIDGED, "at": -2}, HMD),
    "old ages": (STRICT, {"kind": "exposures", "ages": ABRIDGED, "at": -2, "causes": "a"}, HMD),
    "movements": (
        TEN,
        {"kind": "movements"},
        {"estimate": {"compare": ["DMA"]}, "life_table": {}, **STANDARD},
    ),
    "records": (
        TEN,
        {"kind": "records"},
        {"estimate": {"method": "DMA", "compare": ["DEA", "nearest"]}, **STANDARD},
    ),
    "timing": (
        TEN,
        {"kind": "exposures"},
        {"estimate": {"assumption": "uniform-single", "timing": {"lapse": "end"}}},
    ),
    "sickness": (
        TEN,
        {"kind": "exposures"},
        {"estimate": {"temporary": "death", "mean_duration": 0.1}},
    ),
    "age left crude": (
        TEN,
        {"kind": "exposures"},
        {"graduate": {"ages": [9, 23]}, "life_table": {}},
    ),
    "cause left crude": (
        TEN,
        {"kind": "exposures"},
        {"graduate": {"causes": {"death": {"method": "none"}}}, "life_table": {}},
    ),
    "curves": (
        STRICT,
        {"kind": "movements"},
        {"graduate": {"widen_intervals": True}, "life_table": {}},
    ),
    "surface": (STRICT, {"kind": "exposures"}, {"graduate": {"method": "whittaker-2d"}}),
    "laws": (STRICT, {"kind": "exposures"}, {"graduate": {"method": "best", "laws": ["gompertz"]}}),
}


def telling(first, second):
    """The variables by which a reader could tell two tables apart."""
    return [
        name
        for name in first.data_vars
        if not np.allclose(
            first.variables[name], second.variables[name], rtol=1e-9, atol=0, equal_nan=True
        )
    ]


def test_every_registered_variable_has_a_rule():
    assert set(RULES) == set(VARIABLES)


@pytest.mark.parametrize("study", STUDIES)
def test_what_is_published_is_the_same_whatever_the_small_count(study):
    settings, shape, sections = STUDIES[study]
    tables = [run(counted(secret=secret, **shape), **sections) for secret in (3, 7)]
    assert "rate" in telling(*tables)
    published = [suppress(table, settings) for table in tables]
    assert telling(*published) == []
    other_group = [
        t.sel(group="male").drop_dims("pair", errors="ignore") for t in (tables[0], published[0])
    ]
    assert set(telling(*other_group)) <= {"ex_gap", *(n for n in RULES if n.startswith("smr"))}


def test_what_is_published_is_the_same_whatever_the_small_count_of_a_select_table():
    tables = [run(counted("records", 20, select=secret), graduate={}) for secret in (3, 7)]
    assert "select_rate_graduated" in telling(*tables)
    assert telling(*(suppress(table, STRICT) for table in tables)) == []


def test_counts_from_1_to_below_the_limit_are_withheld_and_flagged():
    events = [0, 0.5, 1, 9, 10, np.nan]
    table = suppress(run(make_table(range(6), events=events, exposure=[100] * 6)), TEN).squeeze()
    np.testing.assert_array_equal(table.events, [0, np.nan, np.nan, np.nan, 10, np.nan])
    np.testing.assert_array_equal(table.rate, [0, np.nan, np.nan, np.nan, 0.1, np.nan])
    assert list(flagged(table, Flag.SUPPRESSED).values) == [False, True, True, True, False, False]
    assert table.exposure.notnull().all()


def test_the_other_causes_keep_their_own_figures():
    cell = suppress(run(counted("records", 3)), TEN).sel(age=8, calendar=2020, group="female")
    kept = cell[["events", "rate", "rate_upper", "q_independent"]].sel(cause="lapse")
    assert kept.to_array().notnull().all()
    assert cell[["q_dependent", "q_total"]].to_array().isnull().all()


def test_a_crude_life_table_keeps_survivors_up_to_the_small_count_and_expectancy_after_it():
    table = suppress(run(counted("exposures", 3), life_table={}), TEN)
    table = table.sel(calendar=2020, group="female")
    assert list(table.age[table.lx.notnull()]) == list(range(9))
    assert list(table.age[table.ex.notnull()]) == list(range(9, 24))
    assert list(table.age[flagged(table, Flag.LIFE_TABLE_SUPPRESSED).all("cause")]) == [8]


def test_smoothed_old_ages_keep_life_expectancy_in_a_table_of_one_cause():
    table = suppress(run(counted("exposures", 3, -2, ABRIDGED, "a"), **HMD), TEN)
    assert table.ex.notnull().all()
    assert flagged(table, Flag.FITTED_TO_SUPPRESSED).sum() == 1


def test_smoothed_old_ages_keep_their_causes_if_only_a_young_age_has_a_small_count():
    tables = [run(counted("exposures", secret, 3, ABRIDGED), **HMD) for secret in (3, 7)]
    published = [suppress(table, TEN) for table in tables]
    assert telling(*published) == []
    assert published[0].ex_deleted.sel(age=slice(15, 100)).notnull().all()


def test_a_graduation_gives_the_count_back_unless_it_is_withheld_too():
    """Fitted events sum to the observed. This is the limit that the flag warns of."""

    def by_subtraction(table):
        curve = table.sel(calendar=2020, cause="death", group="female", age=slice(22))
        return float((curve.rate_graduated * curve.exposure).sum(skipna=False) - curve.events.sum())

    table = run(counted("exposures", 3), graduate={}, life_table={})
    usual, strict = suppress(table, TEN), suppress(table, STRICT)
    assert by_subtraction(usual) == pytest.approx(3, abs=1e-3)
    assert usual.ex.notnull().all()
    assert flagged(usual, Flag.FITTED_TO_SUPPRESSED).sum() == 1
    assert np.isnan(by_subtraction(strict))
    assert not flagged(strict, Flag.FITTED_TO_SUPPRESSED).any()


def test_residuals_and_tests_of_a_published_graduation_are_withheld():
    table = suppress(run(counted("exposures", 3), graduate={}), TEN)
    curve = table.sel(calendar=2020, cause="death", group="female", age=slice(22))
    assert list(curve.age[curve.residual.isnull()]) == [8]
    assert curve[["test_statistic", "test_p", "contagion"]].to_array().isnull().all()


@pytest.mark.parametrize(
    ("small", "shown"),
    [([4, 7], True), ([3], False), ([4, 5], False), ([9, 9], False), ([1] * 12, False)],
)
def test_actual_over_expected_stays_only_for_a_whole_that_fixes_no_small_count(small, shown):
    table = counted("exposures", 50)
    table["events"][: len(small), 0, 0, 0] = small
    table = suppress(run(table, **STANDARD), TEN)
    assert list(table.segment[table.smr.notnull()]) == ["all"] * shown


def test_a_variable_with_no_rule_is_withheld_whole_once_any_count_is_small():
    for secret, shown in ((3, False), (30, True)):
        table = counted("exposures", secret)
        table = suppress(table.assign(new=table.exposure), TEN)
        assert (table["new"].notnull() == shown).all()


READ_BY_RULES = ("events", "rate", "rate_graduated", "nmx", "expected_events_total", "flag")


def test_suppression_is_lazy_and_chunked_equals_unchunked():
    table = run(counted("exposures", 3), graduate={"ages": [9, 23]}, life_table={}, **STANDARD)
    table = table[[*{RULES[name]: name for name in table}.values(), *READ_BY_RULES]]
    lazy = table.chunk(group=1).assign_coords(table.coords)
    with nothing_computed():
        lazy = suppress(lazy, STRICT)
    xr.testing.assert_identical(lazy.compute(), suppress(table, STRICT))
