"""Projection by a given scale of improvement."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from decrement.datasets.labels import number_ranges
from decrement.datasets.table import ALL, MEDIAN_AGE, scale_of
from decrement.datasets.totals import totals_of
from decrement.errors import Refusal, listing
from decrement.models.arrays import Array, Integers
from decrement.transforms.forecast.plan import Plan
from decrement.transforms.matching import ABSENT, Groups, labels_of, match_groups, require_label
from decrement.transforms.standard.basis import StudyAxis, reads_as_duration
from decrement.transforms.standard.lookup import Lookup

_KEY = "[forecast] improvement"


@dataclass(frozen=True)
class Scale:
    """A scale, matched to the ages and groups of a table."""

    lookup: Lookup
    ages: Integers
    """The age at which it is read for each class that is forecast."""
    groups: dict[str, int]
    base: int
    """The place of the period whose rates are carried forward."""
    base_year: int

    def yearly(self, cause: str, group: str, years: Integers) -> Array:
        """The improvement by age in each of these years."""
        if periods := self.lookup.classes.get("calendar"):
            years = np.minimum(years, periods.lower[-1])
        clocks = {"age": self.ages[:, None], "calendar": years}
        found = self.lookup.at(clocks, cause, {self.lookup.key: np.array(self.groups[group])})
        return np.broadcast_to(found, (len(self.ages), len(years)))

    def factors(self, cause: str, group: str, start: int, later: Integers) -> Array:
        """What the rates of the year `start` are multiplied by in each of the `later` years."""
        left = 1 - self.yearly(cause, group, np.arange(start, later[-1]) + 1)
        factors: Array = np.cumprod(left, axis=1, dtype=float)
        return factors[:, later - start - 1]


def scale_for(table: xr.Dataset, plan: Plan, given: xr.Dataset | None) -> Scale:
    """The scale of the settings, once it is known to have every figure that will be read."""
    settings, study = plan.settings, Groups.of(table)
    if given is None:
        assert isinstance(settings.improvement, float)
        lookup = Lookup.constant("improvement", settings.improvement)
    else:
        lookup = Lookup.of("improvement", given["improvement"])
    axis = StudyAxis(scale_of(table), None, True, table.attrs.get(MEDIAN_AGE))
    if axis.scale != "age" and "age" in lookup.classes and not reads_as_duration(lookup, axis):
        raise Refusal(
            f"{_KEY} is by attained age, but the table is by duration. Give one number, or a "
            "scale whose age column holds durations."
        )
    causes = labels_of(table, "cause")
    if lookup.causes != [ALL] and (missing := [c for c in causes if c not in lookup.causes]):
        raise Refusal(
            f"{_KEY} has the causes {listing(lookup.causes)}, but not {listing(missing)}. Add "
            "rows for them, with 0 if they do not improve."
        )
    known = [label for each in (study.labels, *study.columns.values()) for label in each]
    for label in settings.groups:
        require_label(label, known, "[forecast] groups", "a group label of the study")
    try:
        places = match_groups(study, lookup.groups, _KEY, complete=True, rename=settings.groups)
    except Refusal as refusal:
        hint = " If it has rows for the totals, set totals = [] beside its path to read them."
        raise Refusal(f"{refusal}{hint * bool(totals_of(table).any())}") from None
    ages = np.where(np.isinf(table["age_width"]), table["age"], plan.middle).astype(int)[plan.ages]
    groups = dict(zip(study.labels, places.tolist(), strict=True))
    scale = Scale(lookup, ages, groups, *_base(table, plan))
    _require_figures(scale, plan, causes)
    return scale


def _base(table: xr.Dataset, plan: Plan) -> tuple[int, int]:
    last, year = int(np.flatnonzero(plan.fitted)[-1]), plan.settings.base_year
    if year is None:
        return last, int(plan.calendar[last])
    first, width = plan.calendar, table["calendar_width"].values
    holding = np.flatnonzero((first <= year) & (year < first + width))
    if not len(holding) and len(first) > 1:
        raise Refusal(
            f"[forecast] base_year = {year} is in none of the table's periods, which run from "
            f"{first[0]} to {first[-1] + width[-1] - 1}. Give one of those years."
        )
    if not len(holding):
        return last, year
    return int(holding[abs(first + (width - 1) / 2 - year)[holding].argmin()]), year


def _require_figures(scale: Scale, plan: Plan, causes: list[str]) -> None:
    held_out = plan.settings.backtest
    start = plan.calendar[plan.fitted][-held_out - 1] if held_out else scale.base_year
    years = np.arange(start, plan.later[-1]) + 1
    periods = scale.lookup.classes.get("calendar")
    if periods and (early := periods.places(np.minimum(years, periods.lower[-1])) == ABSENT).any():
        raise Refusal(f"{_KEY} has no figure for {number_ranges(years[early])}. Add those years.")
    for group in {place: label for label, place in scale.groups.items()}.values():
        for cause in causes:
            yearly = scale.yearly(cause, group, years)
            whom = f', cause "{cause}"' * (scale.lookup.causes != [ALL])
            whom += f', group "{group}"' * (list(scale.lookup.groups.labels) != [ALL])
            if (lacking := np.isnan(yearly).any(axis=1)).any():
                raise Refusal(
                    f"{_KEY} has no figure at age {number_ranges(scale.ages[lacking])}{whom}. Add "
                    "what is missing, or leave those ages out with ages = [first, last] under "
                    "[forecast]."
                )
            if (yearly >= 1).any():
                raise Refusal(
                    f"{_KEY} reaches {yearly.max():g}{whom}, but a rate cannot fall by all of "
                    "itself. If the figures are percentages, set per = 100."
                )
