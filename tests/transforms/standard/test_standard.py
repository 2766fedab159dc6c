import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pydantic import ValidationError

import decrement
from decrement.config.estimate import Estimate
from decrement.config.graduate import Graduate
from decrement.config.standard import Standard
from decrement.datasets.flags import Flag, flagged
from decrement.datasets.table import DIMS, chunked, described, empty_table, with_assumptions
from decrement.errors import Refusal
from decrement.transforms.graduate import graduate
from decrement.transforms.standard import STAGE, review_standard
from tests.tables import make_table, nothing_computed, with_variables

AGE = np.arange(60, 70)
SEX_AND_SMOKER = {
    "groups": [("F", "no"), ("F", "yes"), ("M", "no"), ("M", "yes")],
    "group_columns": ["sex", "smoker"],
}


def side(values, name="rate", age=AGE, width=None, years=(0,), **axes):
    """A standard table or population. Values are repeated along the axes that they lack."""
    width = np.ones(len(age)) if width is None else width
    table = empty_table(
        age=age, age_width=width, calendar=years, calendar_width=np.ones(len(years)), **axes
    )
    kind = "exposures" if name == "events" else "probabilities"
    table = with_assumptions(described(table, kind=kind, scale="age"), Estimate())
    shape = [table.sizes[dim] for dim in DIMS]
    return table.assign({name: (DIMS, np.broadcast_to(values, shape).astype(float))})


def along_age(values):
    return np.reshape(values, (-1, 1, 1, 1))


def experience(**axes):
    """Two events in 100 years in every cell."""
    table = side(2, "events", **axes)
    return table.assign(exposure=50 * table["events"].isel(cause=0, drop=True))


def by_sex(rates, column="sex", labels=("F", "M")):
    return side(rates, groups=[(label,) for label in labels], group_columns=[column])


def compare(table, standard, **keys):
    return STAGE.apply(table, Standard(table="x", **keys), table=standard)


def standardise(table, population, **keys):
    return STAGE.apply(table, Standard(population="x", **keys), population=population)


def smr(result, name="smr"):
    return result[name].to_series().to_dict()


def with_select(table):
    shape = (2, 3, 1, table.sizes["group"])
    return with_variables(
        table.assign_coords(entry_age=[60, 61], duration=[0, 1, 2]),
        select_events=np.ones(shape),
        select_exposure=np.full(shape, 100.0)[:, :, 0],
    )


def test_actual_over_expected_by_any_dimension_equals_sums_by_hand():
    table = experience(years=(2020, 2021), **SEX_AND_SMOKER)
    result = compare(table, by_sex([0.01, 0.04]), by=["smoker", ["sex", "age"], "calendar"])
    assert smr(result) == pytest.approx(
        {"all": 0.8, "smoker no": 0.8, "smoker yes": 0.8, "year 2020": 0.8, "year 2021": 0.8}
        | {f"sex F, age {band}": 2 for band in ("60-64", "65-69")}
        | {f"sex M, age {band}": 0.5 for band in ("60-64", "65-69")}
    )
    assert smr(result, "smr_actual")["sex M, age 60-64"] == 40
    assert_allclose(result["expected_events"][0, 0, 0], [1, 1, 4, 4])


def test_the_stage_is_lazy_and_chunked_equals_unchunked(monkeypatch):
    monkeypatch.setattr("decrement.datasets.table.CELLS_PER_CHUNK", 60)
    table = with_select(experience(years=(2020, 2021), **SEX_AND_SMOKER))
    settings = Standard(table="x", population="x", by=["group", "duration", ["age", "sex"]])
    sides = {"table": by_sex([0.01, 0.04]), "population": side(along_age(AGE), "population")}
    with nothing_computed():
        lazy = STAGE.apply(chunked(table), settings, **sides)
    xr.testing.assert_allclose(lazy.compute(), STAGE.apply(table, settings, **sides))


def test_probabilities_become_constant_forces():
    result = compare(experience(), side(1 - np.exp(-0.04), "q_independent"))
    assert_allclose(result["smr"], 0.5)


def test_amounts_have_their_own_ratio_and_less_credibility():
    sums = {"events_amount": 30, "events_amount_squared": 500}
    sums |= {"exposure_amount": 1000, "exposure_amount_squared": 40_000, "exposure": 100}
    table = make_table(AGE, **{k: np.full(10, v) for k, v in (sums | {"events": 2}).items()})
    whole = compare(table, side(0.02)).sel(segment="all")
    assert_allclose([whole["smr"], whole["smr_amount"]], [1, 1.5])
    assert_allclose(whole["smr_amount_credibility"], (300 / 40 / 1082.2174) ** 0.5)


def test_an_unreported_cell_counts_on_neither_side():
    table = experience()
    table["events"][0] = np.nan
    whole = compare(table, side(0.02)).sel(segment="all")
    assert_allclose([whole["smr_actual"], whole["smr_expected"]], 18)


def test_a_coarser_standard_gives_each_age_its_classs_rate():
    result = compare(experience(), side(along_age([0.01, 0.03]), age=[0, 65], width=[65, np.inf]))
    assert_allclose(result["expected_events"].squeeze(), [1] * 5 + [3] * 5)
    assert not result["flag"].any()


def test_a_finer_standard_is_averaged_over_its_stationary_population_and_flagged():
    table = experience(age=[60, 61, 63], width=[1, 2, np.inf])
    result = compare(table, side(along_age([0.1, 0.2, 0.4, 0.5, 1]), age=np.arange(60, 65)))
    first, second = (1 - np.exp(-0.2)) / 0.2, np.exp(-0.2) * (1 - np.exp(-0.4)) / 0.4
    open_years = (1 - np.exp(-0.5)) / 0.5 + np.exp(-0.5)
    expected = [0.1, (1 - np.exp(-0.6)) / (first + second), 1 / open_years]
    assert_allclose(result["expected_events"].squeeze() / 100, expected)
    assert flagged(result, Flag.STANDARD_AVERAGED).squeeze().values.tolist() == [False, True, True]


def test_each_year_takes_its_own_rates_unless_one_is_named():
    table = experience(years=(2020, 2021))
    standard = side(np.reshape([0.08, 0.02, 0.01], (3, 1, 1)), years=(2019, 2020, 2021))
    assert_allclose(compare(table, standard, by=["calendar"])["smr"], [4 / 3, 1, 2])
    assert_allclose(compare(table, standard, year=2019)["smr"], 0.25)


def test_causes_are_matched_by_label_and_never_summed_if_the_standard_has_them():
    table = experience(causes=("a", "b", "c"))
    result = compare(table, side([[0.04], [0.01]], causes=("b", "a")), causes=["a", "b"], by=[])
    assert smr(result) == pytest.approx({"cause a": 2, "cause b": 0.5})
    assert_allclose(result["expected_events"][0].squeeze(), [1, 4, np.nan])


def test_causes_are_summed_against_a_standard_that_has_none():
    result = compare(experience(causes=("a", "b", "c")), side(0.02), causes=["a", "c"])
    assert_allclose(result["smr"], 2)
    assert "expected_events" not in result
    notes = [note.text for note in review_standard(result, Standard(table="x"))]
    assert notes[0].startswith("Actual over expected: 200.0% by lives")
    assert notes[1] == 'The events are the sum of "a", "c".'


def test_labels_of_groups_can_be_translated():
    standard = by_sex([0.04, 0.01], "gender", ("men", "women"))
    result = compare(experience(**SEX_AND_SMOKER), standard, groups={"F": "women", "M": "men"})
    assert_allclose(result["expected_events"][0].squeeze(), [1, 1, 4, 4])


def test_labels_that_fit_two_columns_are_refused_unless_the_column_is_named():
    table = experience(groups=[("1", "2"), ("2", "1")], group_columns=["sex", "class"])
    with pytest.raises(Refusal, match="more than one of the group columns"):
        compare(table, by_sex([0.01, 0.04], "code", "12"))
    result = compare(table, by_sex([0.01, 0.04], "Class", "12"))
    assert_allclose(result["expected_events"][0].squeeze(), [4, 1])


def test_select_cells_take_select_rates_and_then_the_ultimate_at_their_attained_age():
    standard = side(along_age(-np.expm1(-AGE / 1000)), "q_independent")
    standard = standard.assign_coords(entry_age=[60, 61], duration=[0, 1])
    forces = np.array([[0.01, 0.02], [0.03, 0.04]])[..., None, None]
    standard["select_q_independent"] = (("entry_age", "duration", *DIMS[2:]), 1 - np.exp(-forces))
    result = compare(with_select(experience()), standard, by=["duration"])
    assert smr(result, "smr_expected") == pytest.approx(
        {"all": 87, "ultimate": 64.5, "select": 22.5}
        | {"select, duration 0": 4, "select, duration 1": 6, "select, duration 2": 12.5}
    )
    standard["select_q_independent"][1, 0] = np.nan
    with pytest.raises(Refusal, match=r"select rate at age at issue 61, duration 0"):
        compare(with_select(experience()), standard)


def test_ages_left_out_or_only_extrapolated_need_no_standard():
    table = graduate(experience(), Graduate(extrapolate_to=80))
    result = compare(table, side(0.02, age=AGE[2:]), ages=(62, 100))
    assert smr(result, "smr_actual")["all"] == 16


@pytest.mark.parametrize(
    ("axes", "standard", "keys", "words"),
    [
        ({}, side(0.1, age=AGE[2:-1]), {}, "no rate at age 60 to 61, 69"),
        (SEX_AND_SMOKER, by_sex([0.1, np.nan]), {}, 'age 60 to 69 for group "M"'),
        (SEX_AND_SMOKER, by_sex(0.1, labels="F"), {}, 'none for "M"'),
        (SEX_AND_SMOKER, by_sex(0.1), {"groups": {"F": "W"}}, '"W", which is not a group label'),
        ({}, by_sex(0.1, labels="M"), {}, 'none for "all"'),
        ({"causes": ("death", "lapse")}, side(0.1), {}, r'causes = \["death"\]'),
        ({}, side(0.1, causes=("cancer",)), {}, 'but not "all"'),
        ({"years": (2020, 2021)}, side(0.1, years=(2020,)), {}, "but not 2021"),
        ({}, side(0.1, years=(2020, 2021)), {}, "set year = 2021"),
        (SEX_AND_SMOKER, side(0.1), {"by": ["smokr"]}, 'Did you mean "smoker"'),
        ({}, side(0.1), {"ages": (0, 10)}, "holds no class"),
    ],
)
def test_what_the_standard_lacks_is_refused_by_name(axes, standard, keys, words):
    with pytest.raises(Refusal, match=words):
        compare(experience(**axes), standard, **keys)


def test_a_table_of_probabilities_is_refused():
    with pytest.raises(Refusal, match="probabilities has neither"):
        compare(side(0.1, "q_independent"), side(0.1))


def test_a_key_about_a_table_is_refused_without_one():
    with pytest.raises(ValidationError, match="year is about a standard table"):
        Standard(population="x", year=2020)


def test_rates_are_standardised_on_the_classes_that_both_have():
    table = experience(age=[60, 62, 65, 70], width=[2, 3, 5, np.inf], causes=("a", "b"))
    table["events"][:] = along_age([1, 3, 5, 10])
    population = side(
        along_age([50, 4, 3, 2, 1]), "population", [0, 60, 65, 70, 80], [60, 5, 5, 10, np.inf]
    )
    result = standardise(table, population)
    rate = 0.4 * 4 / 200 + 0.3 * 5 / 100 + 0.3 * 10 / 100
    assert_allclose(result["rate_standardised"], rate)
    assert_allclose(result["rate_standardised_total"], 2 * rate)
    assert "ages 60+, in 3 classes that hold 17%" in review_standard(result, None)[0].text


def test_a_group_with_an_unexposed_class_has_no_standardised_rate_and_is_named():
    table = experience(**SEX_AND_SMOKER)
    table["exposure"][3, 0, 1] = 0
    result = standardise(table, side(1, "population"))
    assert_allclose(result["rate_standardised"].squeeze(), [0.02, np.nan, 0.02, 0.02])
    assert '"F / yes"' in review_standard(result, None)[-1].text


@pytest.mark.parametrize(
    ("population", "words"),
    [
        (side(1, "population", AGE[:-2]), "no figure at age 68 to 69"),
        (side(1, "population", [55, 65], [10, 5]), "class from age 55"),
        (side(1, "population", [60, 65], [5, 10]), "class from age 65"),
        (side(1, "population", years=(2000, 2001)), "split by calendar"),
        (side(0, "population"), "nobody"),
    ],
)
def test_a_population_that_does_not_fit_the_ages_is_refused(population, words):
    with pytest.raises(Refusal, match=words):
        standardise(experience(), population)


def test_a_standard_that_ends_too_soon_is_refused_with_the_way_to_open_its_last_age():
    cells = pd.DataFrame({"age": [98, 99, 100], "events": 1, "exposure": 3})
    standard = {"path": pd.DataFrame({"age": [98, 99], "rate": 0.5})}
    table = decrement.estimate(decrement.tabulate(cells, kind="exposures"))
    with pytest.raises(decrement.Refusal, match=r'rename = \{ age = \{ 99 = "99\+" \} \}'):
        decrement.compare_with_standard(table, table=standard)
    opened = standard | {"rename": {"age": {"99": "99+"}}}
    assert decrement.compare_with_standard(table, table=opened).smr_expected[0] == 4.5
