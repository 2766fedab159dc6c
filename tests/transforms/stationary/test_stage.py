import numpy as np
import pytest
import xarray as xr

from decrement.config.graduate import Graduate
from decrement.config.stationary import Stationary
from decrement.datasets.table import DIMS
from decrement.errors import Refusal
from decrement.flows.stages import VARIABLES_BY_STAGE
from decrement.transforms.graduate import graduate
from decrement.transforms.stationary import review_stationary, stationary
from tests.tables import make_table, nothing_computed
from tests.transforms.life_table.tables import built, population, rated

# The integral of exp(-0.02 x) from 20 to 40.
YEARS_AS_MOTHER = (np.exp(-0.4) - np.exp(-0.8)) / 0.02


def exponential(**keys):
    return rated([0, 1, 25, 100], events=20, exposure=1000, **keys)


def schedule(rate=0.08, age=(20, 30), age_width=(10, np.inf), **keys):
    return make_table(age, age_width=age_width, rate=rate, **keys)


def run(table, fertility=None, women=None, **keys):
    if fertility is not None:
        keys = {"fertility": "f.csv", "female_share": 1} | keys
    settings = Stationary(**keys)
    table = stationary(table, settings, fertility=fertility, population=women)
    return table, " ".join(note.text for note in review_stationary(table, settings))


def test_without_a_life_table_the_default_one_is_built():
    table, _ = run(exponential())
    shares = -np.diff(np.exp(-0.02 * np.array([0, 1, 25, 100])), append=0)
    np.testing.assert_allclose(table["stationary_share"].squeeze(), shares)
    assert table["birth_rate"].item() == pytest.approx(0.02)
    assert "nrr" not in table


def test_shares_are_the_life_tables_own_years_lived():
    table, _ = run(built(population(), rules="hmd"))
    np.testing.assert_allclose(table["stationary_share"], table["nLx"] / table["Tx"][0], rtol=1e-12)


@pytest.mark.parametrize(
    "fertility",
    [
        schedule(),
        schedule(age=range(20, 40), age_width=None),
        schedule([np.nan, 0.08, np.nan], age=(15, 20, 40), age_width=(5, 20, 5)),
    ],
)
def test_fertility_may_come_in_any_classes(fertility):
    table, _ = run(exponential(), fertility, female_share=0.5)
    assert table["nrr"].item() == pytest.approx(0.04 * YEARS_AS_MOTHER)


def test_each_year_takes_its_own_fertility_and_a_year_without_any_is_named():
    fertility = schedule([[0.06, 0.08]], calendar=[2001, 2002])
    table, text = run(exponential(calendar=[2000, 2001, 2002]), fertility)
    np.testing.assert_allclose(table["grr"].squeeze(), [np.nan, 1.2, 1.6])
    assert "No reproduction is given for 1 table (year 2000)" in text


def test_a_period_takes_the_mean_fertility_of_its_years():
    table = exponential(calendar=[2001]).assign_coords(calendar_width=("calendar", [2]))
    table, _ = run(table, schedule([[1, 0.06, 0.08]], calendar=[2000, 2001, 2002]))
    assert table["grr"].item() == pytest.approx(1.4)


def test_groups_match_by_any_of_their_labels_and_men_have_no_reproduction():
    table = exponential(groups=["east / F", "east / M", "west / F"])
    table = table.assign_coords(sex=("group", ["F", "M", "F"]))
    table, text = run(table, schedule([[[[0.06, 0.08]]]], groups=["west", "east"]))
    np.testing.assert_allclose(table["grr"].squeeze(), [1.6, np.nan, 1.2])
    assert "male groups" in text
    assert "lacks" not in text


def test_equations_without_a_solution_say_so():
    table, text = run(exponential(), schedule(0.04), fertility_changes=[10, 100])
    assert table["mortality_reduction"].isnull()
    assert list(table["mortality_reduction_traded"].notnull().squeeze()) == [False, True]
    assert "even if no woman died" in text
    assert "change in fertility of 10%:" in text
    assert "stable_share is missing" in text


def test_the_series_is_published_on_the_scale_of_the_exact_trade():
    table, _ = run(exponential(), schedule(), mortality_cuts=[100, 10])
    assert table["fertility_factor_traded"].sel(mortality_cut=100).item() == pytest.approx(1 / 1.6)
    series, exact = (table[f"fertility_factor_{name}"][0] for name in ("series", "traded"))
    np.testing.assert_allclose(series, exact, rtol=1e-5)


def test_a_table_that_starts_after_birth_gives_no_reproduction():
    table, text = run(rated([0, 1], events=[0, 20], exposure=[0, 1000]), schedule())
    assert table["nrr"].isnull()
    assert "does not start at birth" in text


def test_a_given_population_is_projected_from_its_own_ages():
    women = make_table([50], age_width=[10])
    women["population"] = xr.DataArray([[[[700.0]]]], dims=DIMS)
    table, _ = run(exponential(), schedule(), women, project_years=80)
    sizes = table["projected_population"].squeeze()
    np.testing.assert_allclose(sizes, 700 * np.exp(-0.02 * np.arange(81)))
    assert table["momentum"].item() == 0


def test_by_default_the_studys_own_mean_population_is_projected():
    table = exponential(calendar=[2000]).assign_coords(calendar_width=("calendar", [5]))
    table, _ = run(table, schedule(), project_years=1)
    assert table["projected_population"][0].item() == pytest.approx(4000 / 5)


def test_ages_added_by_extrapolation_hold_nobody():
    table = rated(np.arange(50), open_class=False, events=20, exposure=1000)
    table = graduate(table, Graduate(method="exponential", extrapolate_to=60))
    table, _ = run(table, schedule(), project_years=1)
    assert table["projected_population"][0].item() == pytest.approx(50_000)


def test_a_scheme_takes_in_its_members_over_their_mean_stay():
    table, text = run(exponential(), scheme={"members": 500, "entry_age": 30})
    assert table["scheme_entrants"].item() == pytest.approx(10)
    assert "10.0 entrants" in text


@pytest.mark.parametrize(
    ("table", "fertility", "words"),
    [
        (rated([60, 70], events=1, exposure=10), schedule(), "starts at age 60"),
        (exponential(), schedule(80), "per thousand"),
        (exponential(), schedule(age=[20], age_width=[np.inf]), "only the open class"),
        (exponential(), schedule(calendar=[2000, 2001]), "no years to match"),
        (exponential(calendar=[1990]), schedule(calendar=[2000]), "2000, but not 1990"),
        (exponential(groups=["a"]), schedule(groups=["b", "c"]), "same labels"),
        (exponential(), schedule(causes=["first", "later"]), "split by cause"),
    ],
)
def test_fertility_that_does_not_fit_the_table_is_refused(table, fertility, words):
    with pytest.raises(Refusal, match=words):
        run(table, fertility)


def test_chunked_is_lazy_and_equals_unchunked():
    table = built(population(groups=["female", "male", "total"]))
    settings = Stationary(
        fertility="f.csv",
        mortality_cuts=[10],
        fertility_changes=[50],
        project_years=5,
        scheme={"members": 10, "exit_age": 65},
    )
    with nothing_computed():
        lazy = stationary(
            table.chunk(group=2).assign_coords(table.coords), settings, fertility=schedule()
        )
    plain = stationary(table, settings, fertility=schedule())
    xr.testing.assert_allclose(lazy.compute(), plain, rtol=1e-10)
    assert set(plain) - set(table) == set(VARIABLES_BY_STAGE["stationary"])
