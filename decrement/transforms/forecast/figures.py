"""The stage's arrays, and the figures that need all causes of a group together."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from decrement.models.arrays import Array, Integers, Mask, quotient
from decrement.models.competition import CERTAIN_FORCE, Competition
from decrement.models.forecast.expectancy import life_expectancy
from decrement.models.forecast.projection import Projection
from decrement.transforms.forecast.experience import Series
from decrement.transforms.forecast.plan import Plan
from decrement.transforms.forecast.series import SeriesForecast, extended
from decrement.transforms.forecast.variables import VARIABLES, YEAR
from decrement.transforms.variables import named_with_limits


class Figures:
    """The stage's variables for some groups, missing until they are filled in."""

    def __init__(self, table: xr.Dataset, plan: Plan, names: Sequence[str]) -> None:
        self.plan = plan
        self.arrays = {
            name: np.full([table.sizes[dim] for dim in VARIABLES[name].dims], np.nan)
            for name in names
        }

    def put(self, figures: dict[str, Array | float], **places: Any) -> None:
        """Store those figures that the study has, at these places; by default the ages forecast."""
        places = {"age": self.plan.ages} | places
        for name in figures.keys() & self.arrays.keys():
            dims, values = VARIABLES[name].dims, np.asarray(figures[name])
            if YEAR in dims:
                values = values[:, : len(self.plan.years)]
            own = self.arrays[name][..., places["group"]]
            if "cause" in dims and "cause" in places:
                own = own[..., places["cause"]]
            own[tuple(places.get(dim, slice(None)) for dim in dims[: own.ndim])] = values


def of_all_causes(
    each_cause: list[Series], forecasts: list[SeriesForecast | None], plan: Plan
) -> list[Projection]:
    """Each cause up to the last age. One that has no fit has a rate of 0 if it had no events."""
    found = [extended(each, plan) if each else None for each in forecasts]
    if not (some := next((each for each in found if each), None)):
        return []

    def unfitted(series: Series) -> Projection:
        idle = series.exposure.any() and not series.events[plan.ages.start :].any()
        return replace(
            some,
            rate=np.full_like(some.rate, 0 if idle else np.nan),
            shocks=np.zeros_like(some.shocks),
            cohort_error=np.zeros_like(some.rate),
        )

    return [each or unfitted(series) for each, series in zip(found, each_cause, strict=True)]


def put_probabilities(
    figures: Figures, group: int, projections: list[Projection], causes: Competition, certain: Mask
) -> Array:
    """Store those of one group, and give its rates up to the last class that anyone leaves."""
    plan, onwards = figures.plan, slice(figures.plan.ages.start, None)
    certain, count = certain[onwards, None], plan.ages.stop - plan.ages.start
    rate = np.stack([each.rate for each in projections], axis=-1)
    ends = certain.sum(axis=-1, keepdims=True) > 0
    rate = np.where(ends, certain * CERTAIN_FORCE, rate)
    independent, dependent = causes.probabilities(rate[:count, : len(plan.years)])
    if ends.any():
        independent = np.where(certain[:count], 1, independent)
        share = quotient(certain.astype(float), certain.sum(axis=-1, keepdims=True))
        dependent = np.where(ends[:count], share[:count], dependent)
    figures.put(
        {"forecast_q_independent": independent, "forecast_q_dependent": dependent}, group=group
    )
    last = np.flatnonzero(np.nansum(rate[:, 0], axis=-1) > 0).max(initial=0)
    closed = rate[np.minimum(np.arange(len(rate)), last)]
    figures.put({"forecast_rate_extended": closed}, age=onwards, group=group)
    return rate[: last + 1]


@dataclass(frozen=True)
class SingleAges:
    """One group's projections on single years of age, of which the last is open."""

    group: int
    projections: list[Projection]
    staying: Array

    @classmethod
    def of(
        cls,
        group: int,
        projections: list[Projection],
        rate: Array,
        causes: Competition,
        age: Integers,
    ) -> Self:
        """From the rates of the classes that start at these ages."""
        single = np.searchsorted(age, np.arange(age[0], age[len(rate) - 1] + 1), "right") - 1
        rate = rate[single]
        projections = [
            replace(each.at_ages(single, np.ones(len(single))), rate=rate[..., cause])
            for cause, each in enumerate(projections)
        ]
        if causes.timed.any():
            return cls(group, projections, 1 - causes.probabilities(rate)[1].sum(axis=-1))
        return cls(group, projections, np.exp(-rate.sum(axis=-1)))


def put_expectancies(figures: Figures, groups: list[SingleAges], age: Integers) -> None:
    """Store the life expectancies, taking together the groups whose arrays have one shape."""
    plan, alike = figures.plan, defaultdict(list)
    for each in groups:
        alike[each.projections[0].shocks.shape].append(each)
    for (ages, _), batch in alike.items():
        shown = age[plan.ages] - age[plan.ages.start]
        shown = shown[shown < ages]
        places = slice(plan.ages.start, plan.ages.start + len(shown))
        projections, staying = [x.projections for x in batch], np.array([x.staying for x in batch])
        for name, cohort in (("forecast_ex", False), ("forecast_cohort_ex", True)):
            found = life_expectancy(projections, staying, len(plan.years), cohort=cohort)
            for at, each in enumerate(batch):
                own = named_with_limits(name, (values[at, shown] for values in found))
                figures.put(own, age=places, group=each.group)
