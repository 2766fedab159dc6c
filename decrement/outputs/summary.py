"""The headline figures of a table, and how they have moved since an earlier one.

They are read from the published table alone, so they hold nothing that it withholds. A variable
that the table lacks gives no figure.
"""

import json
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from decrement.datasets.flags import Flag
from decrement.datasets.labels import class_label
from decrement.datasets.table import (
    ALL,
    AT_AGES,
    GROUP_JOINER,
    NO_CALENDAR,
    ONLY_VARIABLES,
    OWN_BASES,
    TIME_SCALE,
    each_basis,
    group_batches,
    steps_per_year,
)
from decrement.datasets.totals import (
    SINGLE_YEAR,
    TOTAL,
    counted_once,
    group_labels,
    periods_overlap,
    totals_of,
)
from decrement.models.poisson import poisson_interval
from decrement.outputs.text import between, count, fixed, percent, significant

ENDS = ("", "_lower", "_upper")
"""The endings of a figure's name and of its limits'."""
ROUNDING = 1e-9
"""A difference this small, relative to the value, comes from the order of a sum."""
RATIOS = {
    "smr": "A/E by lives",
    "smr_amount": "A/E by amounts",
    "smr_completed": "A/E by lives with late reports",
    "smr_amount_completed": "A/E by amounts with late reports",
}
_CURVES = {
    "survival": "Survival",
    "relative_survival": "Relative survival",
    "cumulative_incidence": "Cumulative incidence",
}
_OF_PERIODS = {
    "rate_standardised_total": "Standardised rate of all causes",
    "rate_standardised": "Standardised rate",
    "nrr": "Net reproduction rate",
}
# What each is called by age, and by duration.
_AT_AGES = {
    "ex": ("Life expectancy", "Mean years to come"),
    "forecast_ex": ("Forecast life expectancy", "Forecast mean years to come"),
    "annuity_due": ("Annuity", "Annuity"),
}
_PENSION_AGE = 65
_FORECAST_YEAR = "forecast_year"
_YEARS_FOLLOWED = (1, 5, 10)
_SUMMED = ("events", "exposure")


@dataclass(frozen=True)
class Figure:
    """One headline figure. Its labels select it from the table; None means that it spans them."""

    name: str
    """The variable."""
    title: str
    """What it is in words, such as "Life expectancy at 65"."""
    value: float
    lower: float = math.nan
    upper: float = math.nan
    basis: str | None = None
    segment: str | None = None
    cause: str | None = None
    group: str | None = None
    calendar: int | None = None
    calendar_width: int | None = None
    age: int | None = None
    forecast_year: int | None = None

    @property
    def key(self) -> tuple[object, ...]:
        """What is the same in each release's figure, whose period may have moved on."""
        at = self.title if self.age is not None else None
        return self.name, self.basis, self.segment, self.cause, self.group, at

    @property
    def period(self) -> str:
        """The years, such as "2019-2021"; empty if it has none."""
        if self.forecast_year is not None:
            return str(self.forecast_year)
        if self.calendar in (None, NO_CALENDAR):
            return ""
        return class_label(self.calendar or 0, self.calendar_width or 1)

    @property
    def label(self) -> str:
        """The title with the basis, cause and group."""
        labels = [each for each in (self.cause, self.group) if each not in (None, ALL)]
        if self.group and set(self.group.split(GROUP_JOINER)) == {TOTAL}:
            labels[-1] = TOTAL
        return ", ".join(filter(None, (self.title, self.basis, *labels)))

    @property
    def is_in_years(self) -> bool:
        """Whether it is a life expectancy."""
        return self.name in ("ex", "forecast_ex")

    @property
    def is_share(self) -> bool:
        """Whether it is read in per cent."""
        return self.name in RATIOS or self.name in _CURVES

    @property
    def interval(self) -> str:
        """The 95% interval in words, or a dash."""
        return between(self.text(self.lower), self.text(self.upper))

    def text(self, value: float | None = None) -> str:
        """The figure, or another value of its kind, as people read it."""
        value = self.value if value is None else value
        if self.is_share:
            return percent(value)
        if self.name == "events":
            return count(value)
        if self.name == "exposure":
            return fixed(value, 0 if self.value >= 100 else 2)
        return fixed(value, 2) if self.is_in_years else significant(value, 4)

    def change_text(self, change: float) -> str:
        """A change in the figure with its sign, such as "+1.2 points"."""
        if self.is_share:
            size = f"{fixed(100 * abs(change), 1)} points"
        else:
            size = fixed(abs(change), len(self.text().partition(".")[2]))
        return ("−" if change < 0 else "+") * any(digit in size for digit in "123456789") + size


@dataclass(frozen=True)
class FigureChange:
    """A headline figure in an earlier and a later table. One of the two may lack it."""

    before: Figure | None
    after: Figure | None

    @property
    def figure(self) -> Figure:
        """The later of the two that there is."""
        found = self.after or self.before
        assert found
        return found

    @property
    def change(self) -> float:
        """The later less the earlier; NaN if one is missing."""
        return self.after.value - self.before.value if self.before and self.after else math.nan


def headline_figures(table: xr.Dataset, period: int | None = None) -> list[Figure]:
    """What the study is for, then the size of its experience. The widest totals come first.

    A figure with a period is that of the last in which most groups have one, or that of the
    `period` that starts in this year. A forecast is that of its last year.
    """
    if period is not None:
        table = table.isel(calendar=table["calendar"].values == period)
        table = table.drop_dims(_FORECAST_YEAR, errors="ignore")
    summed = np.array([labels.count(TOTAL) for labels in group_labels(table)]) * totals_of(table)
    if (np.diff(summed) > 0).any():
        table = table.isel(group=np.argsort(-summed, kind="stable"))
    figures = [*_at_ages(table), *_curves(table), *_of_periods(table)]
    if table.attrs.get(TIME_SCALE) == "duration":
        figures.sort(key=lambda figure: figure.is_in_years)
    return (
        figures if period is not None else [*overall_ratios(table), *figures, *overall_sums(table)]
    )


def figure_changes(before: xr.Dataset, after: xr.Dataset) -> list[FigureChange]:
    """Each headline figure of the later table beside the earlier one's, then those now gone."""
    old = {figure.key: figure for figure in headline_figures(before)}
    changes = [FigureChange(old.pop(new.key, None), new) for new in headline_figures(after)]
    return [*changes, *(FigureChange(figure, None) for figure in old.values())]


def overall_ratios(table: xr.Dataset) -> Iterator[Figure]:
    """A/E of the whole experience, for each basis and each cause that is compared apart.

    A study set against its own total has none.
    """
    names = [name for name in RATIOS if name in table]
    if not names:
        return
    wholes = table[[name + end for name in names for end in ENDS if name + end in table]]
    wholes = wholes.isel(segment=table["segment_by"].values == ALL).compute()
    own = json.loads(table[names[0]].attrs.get(OWN_BASES, "[]"))
    for basis, part in each_basis(wholes, names[0]):
        for name in names * (basis not in own):
            for figure in _figures(part, name, RATIOS[name]):
                cause = None if figure.segment == ALL else str(figure.segment).partition(" ")[2]
                yield replace(figure, basis=basis or None, cause=cause)


def _at_ages(table: xr.Dataset) -> Iterator[Figure]:
    """At the youngest age that most groups have, and at 65."""
    by_age = table.attrs.get(TIME_SCALE) != "duration"
    for name, nouns in _AT_AGES.items():
        if (latest := _latest(table, name)) is None:
            continue
        ages = latest["age"].values
        first = ages[_known_by_age(latest[name]).argmax()]
        for age in ages[(ages == first) | ((ages == _PENSION_AGE) & (ages > first) & by_age)]:
            title = f"{nouns[0]} at {age}" if by_age else f"{nouns[1]} at duration {age}"
            yield from _figures(latest.sel(age=[age]), name, title)


def _curves(table: xr.Dataset) -> Iterator[Figure]:
    """After the usual spans of follow-up, and as far as most groups were followed.

    A table by age that closes is told by its life expectancy instead.
    """
    by_age = table.attrs.get(TIME_SCALE) != "duration"
    if by_age and _latest(table, "ex") is not None:
        return
    ends = (table["age"].values + table["age_width"].values) / steps_per_year(table)
    for name, noun in _CURVES.items():
        repeats_survival = table.sizes["cause"] == 1 and "survival" in table
        if name == "cumulative_incidence" and repeats_survival:
            continue
        # A study with amounts is an insurer's, which reads A/E instead.
        if name == "relative_survival" and "smr_amount" in table:
            continue
        if (latest := _latest(table, name)) is None:
            continue
        known = _known_by_age(latest[name]) * np.isfinite(ends)
        usual = np.flatnonzero(np.isin(ends, _YEARS_FOLLOWED) & (not by_age))
        last = np.flatnonzero(2 * known > known.max())[-1:]
        for at in np.union1d(usual, last):
            years = f"{round(ends[at], 2):g}"
            when = f"to age {years}" if by_age else f"at {years} year{'s' * bool(ends[at] != 1)}"
            yield from _figures(latest.isel(age=[at]), name, f"{noun} {when}")


def _of_periods(table: xr.Dataset) -> Iterator[Figure]:
    one_cause = table.sizes["cause"] == 1
    repeated = "rate_standardised_total" if one_cause and "rate_standardised" in table else None
    for name, title in _OF_PERIODS.items():
        if name != repeated and (latest := _latest(table, name)) is not None:
            yield from _figures(latest, name, title)


def _latest(table: xr.Dataset, name: str) -> xr.Dataset | None:
    """A variable with its limits, in the last period in which most groups have a value."""
    if name not in table or not table[name].size:
        return None
    known = table[name].notnull()
    time = _FORECAST_YEAR if _FORECAST_YEAR in known.dims else "calendar"
    known = known.any([dim for dim in known.dims if dim not in (time, "group")])
    groups = known.sum("group").values
    if not groups.any():
        return None
    period = np.flatnonzero(groups == groups.max())[-1:]
    return table[[name + end for end in ENDS if name + end in table]].isel({time: period}).load()


def _known_by_age(values: xr.DataArray) -> np.ndarray:
    return values.count([dim for dim in values.dims if dim != "age"]).values


def _figures(cells: xr.Dataset, name: str, title: str) -> Iterator[Figure]:
    """A figure for each cell that has a value."""
    dims = sorted(map(str, cells[name].dims), key=lambda dim: (dim != "basis", dim != "group"))
    value = cells[name].transpose(*dims).values
    lower, upper = (
        cells[name + end].transpose(*dims).values if name + end in cells else value * np.nan
        for end in ENDS[1:]
    )
    labels = {dim: cells[dim].values.tolist() for dim in dims}
    width = int(cells["calendar_width"][0]) if "calendar" in dims else None
    for at in zip(*np.nonzero(np.isfinite(value)), strict=True):
        own: dict[str, Any] = {dim: labels[dim][n] for dim, n in zip(dims, at, strict=True)}
        numbers = float(value[at]), float(lower[at]), float(upper[at])
        yield Figure(name, title, *numbers, calendar_width=width, **own)


def overall_sums(table: xr.Dataset) -> Iterator[Figure]:
    """The events, exposure and crude rate of all ages, years and groups, select period included."""
    if (once := summable(table)) is None:
        return
    causes, sums = table["cause"].values.tolist(), _sums(once)
    has_events = "events" in sums and _has_events(table)
    for cause, events in zip(causes, sums["events"], strict=True) if has_events else ():
        if np.isfinite(events):
            yield Figure("events", "Events", float(events), cause=cause)
    if not np.isfinite(sums.get("exposure", np.nan)):
        return
    yield Figure("exposure", "Years of exposure", float(sums["exposure"]))
    measured = (sums[f"measured_{name}"] for name in ("events", "exposure"))
    for cause, events, years in zip(causes, *measured, strict=True) if has_events else ():
        if years > 0:
            value, lower, upper = (float(n / years) for n in (events, *poisson_interval(events)))
            yield Figure("rate", "Crude rate", value, lower, upper, cause=cause)


def summable(table: xr.Dataset) -> xr.Dataset | None:
    """The table with each year and group once; None if a sum of it would not be whole."""
    ages = table["age"].values
    if (
        (periods_overlap(table) and SINGLE_YEAR not in table.dims)
        or totals_of(table).all()
        or table.attrs.keys() & {AT_AGES, ONLY_VARIABLES}
        or ((ages + table["age_width"].values)[:-1] < ages[1:]).any()
    ):
        return None
    return counted_once(table)


def _has_events(table: xr.Dataset) -> bool:
    """Whether the table has events and withholds none, so that their sums are the true ones."""
    if "events" not in table or ("select_events" in table and table.select_events.isnull().any()):
        return False
    withheld = Flag.SUPPRESSED.mask | Flag.FROM_STAND_INS.mask
    return "flag" not in table or not (table.variables["flag"] & withheld).any()


def _sums(table: xr.Dataset) -> dict[str, np.ndarray]:
    """The sums of the main and the select table, by cause where there are causes; NaN if all is.

    The `measured_` events and exposure are those of the cells that have both.
    """
    names = [each for name in _SUMMED if name in table for each in (name, f"select_{name}")]
    parts = defaultdict(list)
    for batch in group_batches(table[[name for name in names if name in table]]) if names else ():
        for prefix in ("", "select_"):
            cells = {n: batch.variables[prefix + n] for n in _SUMMED if prefix + n in batch}
            if len(cells) == len(_SUMMED):
                known = cells["events"].notnull() & cells["exposure"].notnull()
                cells |= {f"measured_{name}": cells[name].where(known) for name in _SUMMED}
            for name, values in cells.items():
                parts[name].append(values.sum(set(values.dims) - {"cause"}, min_count=1).values)
    return {
        name: np.where(np.isnan(sums).all(axis=0), np.nan, np.nansum(sums, axis=0))
        for name, sums in parts.items()
    }


def independent_probabilities(table: xr.Dataset, prefix: str = "") -> list[str]:
    """The names of the table's independent probabilities, the graduated first."""
    names = (f"{prefix}q_independent_graduated", f"{prefix}q_independent")
    return [name for name in names if name in table]


def headline_probability(series: xr.Dataset, prefix: str = "") -> xr.DataArray | None:
    """The probability of one cause and group, for a format that has room for only one.

    It is the graduated one if any age is graduated, and else the crude one, never a mixture.
    """
    found = [series[name] for name in independent_probabilities(series, prefix)]
    return next((q for q in found if q.count() or q is found[-1]), None)
