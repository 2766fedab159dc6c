"""What the life tables show, in plain words."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from decrement.config.life_table import LifeTable
from decrement.datasets.flags import Flag, flagged, under_a_floor
from decrement.datasets.labels import period_name, tables_named, value_range
from decrement.datasets.reconciliation import Note
from decrement.datasets.table import ALL, NO_CALENDAR, kind_of, scale_of
from decrement.errors import listing
from decrement.transforms.estimator import timing_of
from decrement.transforms.life_table.comparisons import base_of

_finding = partial(Note, "life table")
_warning = partial(_finding, warning=True)
_MOST_GROUPS_NAMED = 4
_NOTICEABLE = 1e-4


def review_life_table(table: xr.Dataset, settings: LifeTable) -> list[Note]:
    """Life expectancy in the last period, and what a reader should know of how it was found."""
    ex = table["ex"].compute()
    return [
        *_expectancy(table, ex),
        *_survival(table, ex),
        *_wide_first_class(table),
        *_timed(table, settings),
        *_mixed_rates(table, ex),
        *_other_probabilities(table, ex),
        *_given_probabilities(table, settings),
        *_cohorts(table),
        *_survivors(table, settings),
        *_gap(table, ex, settings),
    ]


def _expectancy(table: xr.Dataset, ex: xr.DataArray) -> Iterator[Note]:
    built = ex.notnull().any("age")
    if not built.any():
        if not table["survival"].count():
            yield _warning("No life table could be built for any year or group.")
        return
    count = built.sum("group")
    period = int(np.flatnonzero(count == count.max())[-1])
    groups = np.flatnonzero(built[period])
    latest = ex.isel(calendar=period, group=groups)
    # The youngest age that all have, so that the figures can be compared.
    at = int(latest.notnull().sum("group").values.argmax())
    groups = groups[latest[at].notnull().values]
    when = "" if table["calendar"][0] == NO_CALENDAR else f" in {period_name(table, period)}"
    if len(groups) > _MOST_GROUPS_NAMED:
        figures = f"{value_range(latest[at], '.2f')} years over {len(groups):,} groups"
    else:
        cells = (table.isel(age=at, calendar=period, group=group) for group in groups)
        figures = "; ".join(_with_interval(cell) for cell in cells)
    noun = "Life expectancy at" if scale_of(table) == "age" else "Mean years to come at duration"
    yield _finding(f"{noun} {int(table['age'][at])}{when}: {figures}.")


def _with_interval(cell: xr.Dataset) -> str:
    text = f"{float(cell['ex']):.2f} years"
    if "ex_upper" in cell and cell["ex_upper"].notnull():
        text += f" ({float(cell['ex_lower']):.2f} to {float(cell['ex_upper']):.2f})"
    group = cell["group"].item()
    return text if group == ALL else f'{text} for "{group}"'


def _survival(table: xr.Dataset, ex: xr.DataArray) -> Iterator[Note]:
    """What is known of the tables that do not close."""
    unclosed = table["survival"].notnull().any("age") & ex.isnull().all("age")
    unclosed = (unclosed & ~under_a_floor(table)).compute()
    if unclosed.any():
        yield _finding(
            f"The life table does not close for {tables_named(table, unclosed)}. lx, survival and "
            "cumulative_incidence go as far as the lives were followed."
        )


def _wide_first_class(table: xr.Dataset) -> Iterator[Note]:
    """Deaths in a class from birth fall mostly in its first weeks, which no rule allows for."""
    width = float(table["age_width"][0])
    from_birth = table["age"][0] == 0 and scale_of(table) == "age"
    given = "ax" in table and table["ax"].isel(age=0).notnull().all()
    if from_birth and 1 < width < np.inf and not given:
        yield _warning(
            f"The first class holds ages 0 to {width - 1:.0f}. Most of its deaths are of infants, "
            "but the life table spreads them over the class, so its nax and nqx are too high. Give "
            "age 0 a class of its own, or give ax in the input."
        )


def _timed(table: xr.Dataset, settings: LifeTable) -> Iterator[Note]:
    unused = [f'rules = "{settings.rules}"'] * (settings.rules != "constant-force")
    unused += ["the input's ax"] * ("ax" in table)
    if unused and timing_of(table):
        yield _warning(
            "With timing under [estimate], the life table follows q_total and q_dependent, so it "
            f"does not use {' or '.join(unused)}."
        )


def _mixed_rates(table: xr.Dataset, ex: xr.DataArray) -> Iterator[Note]:
    if "rate_graduated" not in table:
        return
    others = ("calendar", "group")
    fitted = table["rate_graduated"].notnull().any(("cause", *others)).values
    used = ex.notnull().any(others).values
    if fitted.any() and (used & ~fitted).any():
        first, last = table["age"].values[fitted][[0, -1]]
        yield _finding(f"The life tables use graduated rates only at ages {first} to {last}.")


def _other_probabilities(table: xr.Dataset, ex: xr.DataArray) -> Iterator[Note]:
    if kind_of(table) == "probabilities" or "q_total" not in table or timing_of(table):
        return
    from_rates = -np.expm1(-table["rate"].sum("cause", skipna=False))
    if (abs(table["q_total"] - from_rates).where(ex.notnull()) > _NOTICEABLE).any():
        yield _finding(
            "The life tables start from the rates, so nqx does not follow the method or "
            "conversion under [estimate], and differs from q_total."
        )


def _given_probabilities(table: xr.Dataset, settings: LifeTable) -> Iterator[Note]:
    if kind_of(table) != "probabilities" or timing_of(table):
        return
    if ((table["q_total"] == 1) & (table["nqx"] == 1)).any():
        yield _finding("A probability of 1 closes the table; those who leave live half a year.")
    if table.sizes["cause"] > 1:
        yield _finding("Years lived take every cause to act all year, since none has a timing.")
    if settings.rules == "hmd":
        yield _finding("The input has no deaths to fit, so old ages are not smoothed.")
    comparable = (table["age_width"] == 1) & (table["nqx"] < 1)
    moved = float(abs(table["nqx"] - table["q_total"]).where(comparable, 0).fillna(0).max())
    if moved > _NOTICEABLE:
        yield _warning(
            f'rules = "{settings.rules}" starts from the rates, so nqx differs from q_total by up '
            f'to {moved:.4f}. To keep given probabilities, set assumption = "uniform-multiple" '
            "under [estimate], or use the default rules."
        )


def _cohorts(table: xr.Dataset) -> Iterator[Note]:
    if "cohort_extinct" not in table:
        return
    extinct = table["cohort_extinct"].compute()
    if living := int((extinct == 0).sum()):
        yield _finding(
            f"{living:,} of the {int(extinct.count()):,} cohort tables end before the cohort has "
            "died out. They have cohort_extinct = 0 and no cohort_ex; cohort_ex_observed gives the "
            "years lived so far."
        )


def _survivors(table: xr.Dataset, settings: LifeTable) -> Iterator[Note]:
    if not settings.survivors:
        return
    last_age = table["chain_last_age"].compute()
    if last_age.notnull().any():
        held = " Beyond the table's last year its rates are held." * (table.sizes["calendar"] > 1)
        yield _finding(
            f"The last of {settings.survivors.lives:,} lives leaves at a mean age of "
            f"{value_range(last_age, '.1f')}.{held}"
        )
    if lacking := list(last_age["group"].values[last_age.isnull().values]):
        yield _warning(
            f"The survivor chain is missing for {listing(lacking)}: "
            "an age on its way has no rate, or the last has no events. Set a lower open_age under "
            "[grid], or fill the ages with [graduate]."
        )


def _gap(table: xr.Dataset, ex: xr.DataArray, settings: LifeTable) -> Iterator[Note]:
    if not settings.gap:
        return
    own = ex.notnull()
    base = own.copy(data=own.isel(base_of(table, settings.gap)).values)
    alone = own.any("age") & ~(own & base).any("age")
    alone &= ~flagged(table, Flag.COMPARED_WITH_THIN).any(["age", "cause"]).compute()
    gaps = table["ex_gap"].sum(("age", "cause"), min_count=1).compute()
    if gaps.notnull().any():
        yield _finding(
            f"Life expectancy differs from that of the table compared with by "
            f"{value_range(gaps, '+.2f')} years; ex_gap splits this by age and cause."
        )
    if alone.any():
        yield _warning(
            f"ex_gap is missing for {tables_named(table, alone)}: the table to compare with is "
            "missing or has other ages. Choose another under [life_table.gap]."
        )
