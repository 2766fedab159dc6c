import numpy as np
import pytest

from decrement.datasets.flags import Flag
from decrement.datasets.table import described, empty_table
from decrement.errors import Refusal
from tests.tables import with_variables
from tests.transforms.life_table.tables import ages_with, built, population, rated

AGE = np.arange(80, 111)


def kannisto(age):
    return 1 / (1 + np.exp(-0.12 * (age + 0.5 - 100)))


def smoothed_from(table, group):
    differs = ~np.isclose(table["nmx"], table["rate"].sum("cause"), rtol=1e-9)
    return AGE[differs[:, 0, list(table["group"].values).index(group)].argmax()]


def test_smoothing_starts_where_either_sex_of_a_population_has_100_deaths():
    groups = [(region, sex) for region in ("big", "small") for sex in ("F", "M")]
    table = empty_table(age=AGE, age_width=np.ones(31), groups=groups, group_columns=["at", "sex"])
    table = described(table, kind="exposures", scale="age")
    events = np.full((31, 1, 1, 4), 500.0)
    events[8:, ..., 3] = 100
    exposure = events[:, :, 0] / (kannisto(AGE) * (1 + 0.05 * (-1) ** AGE))[:, None, None]
    rate = events / exposure[:, :, None]
    table = built(with_variables(table, events=events, exposure=exposure, rate=rate), rules="hmd")
    assert [smoothed_from(table, group) for group in table["group"].values] == [95, 95, 88, 88]


def test_the_law_fills_the_ages_that_nobody_reached():
    exposure = np.where(AGE < 104, 1000, 0)
    table = rated(AGE, events=exposure * kannisto(AGE), exposure=exposure)
    nmx = built(table, rules="hmd", sex="female")["nmx"].squeeze()
    np.testing.assert_allclose(nmx, kannisto(AGE), rtol=1e-5)


def test_an_open_class_below_110_gets_the_rate_of_all_its_ages():
    whole = rated(AGE, events=1e4 * kannisto(AGE), exposure=1e4)
    short = rated(AGE[:21], events=[*(1e4 * kannisto(AGE[:20])), 1], exposure=1e4)
    ex = [built(each, rules="hmd", sex="male")["ex"][:21] for each in (short, whole)]
    np.testing.assert_allclose(*ex, rtol=1e-5)


def test_where_the_law_cannot_be_fitted_crude_rates_are_flagged():
    table = built(rated([70, 80, 85], events=[5, 8, 20], exposure=100), rules="hmd", sex="male")
    assert ages_with(table, Flag.CRUDE_RATE_USED) == [80, 85]
    assert table["ex"][-1].item() == 5


def test_the_causes_still_share_all_deaths_at_the_smoothed_ages():
    table = built(population(size=300), rules="hmd")
    np.testing.assert_allclose(table["ndx_cause"].sum(("age", "cause"), skipna=False), 100_000)


def test_the_sex_of_each_label_may_be_given():
    by_name = built(population(years=1), rules="hmd")
    coded = population(years=1, groups=["2", "1"])
    by_code = built(coded, rules="hmd", sex={"1": "male", "2": "female"})
    np.testing.assert_array_equal(by_code["nax"], by_name["nax"])


@pytest.mark.parametrize(
    ("groups", "sex", "words"),
    [
        (None, None, 'no groups.*sex = "female"'),
        (["1", "2"], None, 'cannot tell it from "1", "2"'),
        (["female", "unknown"], None, 'cannot tell it from "unknown"'),
        (["1", "2"], {"3": "male"}, 'names "3"'),
    ],
)
def test_a_sex_that_cannot_be_told_is_asked_for(groups, sex, words):
    with pytest.raises(Refusal, match=words):
        built(rated([0, 1], groups=groups, events=1, exposure=10), rules="hmd", sex=sex)
