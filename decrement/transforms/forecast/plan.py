"""The ages and years of a forecast, and the tables that it refuses."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from decrement.config.forecast import Forecast
from decrement.datasets.canonical import checked
from decrement.datasets.labels import number_ranges
from decrement.datasets.table import MOST_CELLS, NO_CALENDAR, axis_name, require_whole_years
from decrement.datasets.totals import periods_overlap
from decrement.errors import Refusal, counted
from decrement.models.arrays import Array, Integers, Mask

# With fewer, the variance of the walk would rest on two degrees of freedom or less.
_FEWEST_YEARS = 5
_FEWEST_AGES = {"lee-carter": 1, "cbd": 2, "apc": 3, "scale": 1}
_GAP = (
    "[forecast] needs every year, but the table has nothing for {}. Add the rows, or list what is "
    "missing under skip_years."
)


@dataclass(frozen=True)
class Plan:
    """What all causes and groups of a forecast share."""

    settings: Forecast
    ages: slice
    """The places of the classes that are forecast."""
    middle: Array
    """The middle of every class. An open one is taken to be as wide as the one before it."""
    calendar: Integers
    fitted: Mask
    """The periods that are not skipped."""
    later: Integers
    """The years of the horizon, and then enough to follow the last year's youngest to the end."""

    @property
    def years(self) -> Integers:
        """The years that are published."""
        return self.later[: self.settings.horizon]


def plan_of(table: xr.Dataset, settings: Forecast) -> Plan:
    """The plan for a table, from its axes alone."""
    require_whole_years(table, "[forecast]")
    age, width = table["age"].values, table["age_width"].values.copy()
    calendar = table["calendar"].values
    if not settings.base_year:
        _require_single_years(table, settings)
    fitted = ~np.isin(calendar, settings.skip_years)
    _require_enough(calendar[fitted], settings)
    if np.isinf(width[-1]):
        width[-1] = width[-2] if len(width) > 1 else 1
    ages = _chosen_ages(table, settings)
    if settings.model == "apc" and (width[ages] != 1).any():
        raise Refusal(
            '[forecast] model = "apc" follows cohorts, so it needs single years of age. Take the '
            'wider classes out of [grid] or of ages, or set model = "lee-carter".'
        )
    if len(age) * settings.horizon * table.sizes["cause"] * table.sizes["group"] > MOST_CELLS:
        raise Refusal(
            f"[forecast] horizon = {settings.horizon} would give more than {MOST_CELLS:,} cells, "
            "which is the limit. Shorten it, or use fewer groups or causes."
        )
    last = max(calendar[-1] + int(table["calendar_width"][-1]) - 1, settings.base_year or 0)
    later = last + 1 + np.arange(settings.horizon + age[-1] - age[ages.start])
    return Plan(settings, ages, age + width / 2, calendar, fitted, later)


def _require_single_years(table: xr.Dataset, settings: Forecast) -> None:
    if table["calendar"][0] == NO_CALENDAR:
        fault, mend = "has no years", "Give the input a calendar column, or dates"
    elif periods_overlap(table):
        fault, mend = "has periods that overlap", "Take rolling out of [grid]"
    elif (table["calendar_width"] != 1).any():
        fault, mend = "has pooled periods", "Take calendar out of [grid], or give the input by year"
    else:
        return
    other = "set" if settings.model == "scale" else 'use model = "scale" with'
    raise Refusal(
        f"[forecast] needs single calendar years, but the table {fault}. {mend}; or {other} "
        "base_year, the year for which the last rates hold."
    )


def _require_enough(years: Integers, settings: Forecast) -> None:
    needed = (1 if settings.model == "scale" else _FEWEST_YEARS) + (settings.backtest or 0)
    if len(years) < needed:
        mends = ["Add years to the input"]
        mends += ["shorten skip_years"] * bool(settings.skip_years)
        mends += ["lower backtest"] * bool(settings.backtest)
        mends += ['set model = "scale" with an improvement'] * (settings.model != "scale")
        raise Refusal(
            f"[forecast] needs at least {counted(needed, 'year')}"
            f"{' with this backtest' * bool(settings.backtest)}, but has {len(years)}. "
            f"{', or '.join(mends)}."
        )


def _chosen_ages(table: xr.Dataset, settings: Forecast) -> slice:
    age, noun = table["age"].values, axis_name(table)
    first, last = settings.ages or (age[0], age[-1])
    places = np.flatnonzero((age >= first) & (age <= last))
    if len(places) < (needed := _FEWEST_AGES[settings.model]):
        raise Refusal(
            f'[forecast] model = "{settings.model}" needs {needed} or more classes of {noun}, but '
            f"{len(places)} start from {first} to {last}. The table's start from {age[0]} to "
            f"{age[-1]}. Widen ages."
        )
    return slice(int(places[0]), int(places[-1]) + 1)


def without_gaps(inputs: xr.Dataset, plan: Plan) -> xr.Dataset:
    """The inputs, unless a year between two others has nothing in any group and is not skipped."""
    calendar, skipped = plan.calendar, plan.settings.skip_years
    if absent := sorted(set(range(calendar[0], calendar[-1])) - {*calendar, *skipped}):
        raise Refusal(_GAP.format(number_ranges(np.array(absent))))
    seen = (inputs["exposure"] > 0) & inputs["events"].notnull()
    seen = seen.isel(age=plan.ages).any(["age", "cause", "group"])
    so_far = seen.cumsum("calendar")
    gaps = ~seen & (so_far > 0) & (so_far < seen.sum()) & plan.fitted
    if gaps.chunks:
        return checked(inputs, [(gaps, _GAP.format("a year between its first and its last"))])
    if gaps.any():
        raise Refusal(_GAP.format(number_ranges(calendar[gaps.values])))
    return inputs
