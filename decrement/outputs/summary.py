"""The headline figures of a table, and how they have moved since an earlier one.

They are read from the published table alone, so they hold nothing that it withholds. A variable
that the table lacks gives no figure.
"""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from decrement.datasets.flags import Flag, flagged
from decrement.datasets.labels import class_label
from decrement.datasets.table import (
    ALL,
    AT_AGES,
    NO_CALENDAR,
    ONLY_VARIABLES,
    OWN_BASES,
    TIME_SCALE,
    each_basis,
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
_PENSION_AGE = 65
_YEARS_FOLLOWED = (1, 5, 10)
_ENDS = ("", "_lower", "_upper")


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

    @property
    def key(self) -> tuple[object, ...]:
        """What is the same in each release's figure, whose period may have moved on."""
        at = self.title if self.age is not None else None
        return self.name, self.basis, self.segment, self.cause, self.group, at

    @property
    def period(self) -> str:
        """The years, such as "2019-2021"; empty if it has none."""
        if self.calendar in (None, NO_CALENDAR):
            return ""
        return class_label(self.calendar or 0, self.calendar_width or 1)

    @property
    def label(self) -> str:
        """The title with the basis, cause and group."""
        labels = [each for each in (self.cause, self.group) if each not in (None, ALL)]
        return ", ".join(filter(None, (self.title, self.basis, *labels)))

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
        return fixed(value, 2) if self.name == "ex" else significant(value, 4)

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
    `period` that starts in this year.
    """
    if period is not None:
        table = table.isel(calendar=table["calendar"].values == period)
    summed = np.array([labels.count(TOTAL) for labels in group_labels(table)]) * totals_of(table)
    if (np.diff(summed) > 0).any():
        table = table.isel(group=np.argsort(-summed, kind="stable"))
    figures = [*_expectancies(table), *_curves(table), *_of_periods(table)]
    if table.attrs.get(TIME_SCALE) == "duration":
        figures.sort(key=lambda figure: figure.name == "ex")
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
    wholes = table[[name + end for name in names for end in _ENDS if name + end in table]]
    wholes = wholes.isel(segment=table["segment_by"].values == ALL).compute()
    own = json.loads(table[names[0]].attrs.get(OWN_BASES, "[]"))
    for basis, part in each_basis(wholes, names[0]):
        for name in names * (basis not in own):
            for figure in _figures(part, name, RATIOS[name]):
                cause = None if figure.segment == ALL else str(figure.segment).partition(" ")[2]
                yield replace(figure, basis=basis or None, cause=cause)


def _expectancies(table: xr.Dataset) -> Iterator[Figure]:
    if (latest := _latest(table, "ex")) is None:
        return
    by_age = table.attrs.get(TIME_SCALE) != "duration"
    ages, known = latest["age"].values, _known_by_age(latest["ex"])
    first = ages[known.argmax()]
    for age in ages[(ages == first) | ((ages == _PENSION_AGE) & (ages > first) & by_age)]:
        title = f"Life expectancy at {age}" if by_age else f"Mean years to come at duration {age}"
        yield from _figures(latest.sel(age=[age]), "ex", title)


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
    known = known.any([dim for dim in known.dims if dim not in ("calendar", "group")])
    groups = known.sum("group").values
    if not groups.any():
        return None
    period = np.flatnonzero(groups == groups.max())[-1:]
    return table[[name + end for end in _ENDS if name + end in table]].isel(calendar=period).load()


def _known_by_age(values: xr.DataArray) -> np.ndarray:
    return values.count([dim for dim in values.dims if dim != "age"]).values


def _figures(cells: xr.Dataset, name: str, title: str) -> Iterator[Figure]:
    """A figure for each cell that has a value."""
    dims = sorted(map(str, cells[name].dims), key=lambda dim: (dim != "basis", dim != "group"))
    value = cells[name].transpose(*dims).values
    lower, upper = (
        cells[name + end].transpose(*dims).values if name + end in cells else value * np.nan
        for end in _ENDS[1:]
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
    causes = table["cause"].values.tolist()
    has_events = "events" in once and _has_events(table)
    if has_events:
        for cause, events in zip(causes, _total(once, "events"), strict=True):
            if np.isfinite(events):
                yield Figure("events", "Events", float(events), cause=cause)
    if "exposure" not in once or not np.isfinite(years := _total(once, "exposure")):
        return
    yield Figure("exposure", "Years of exposure", float(years))
    if has_events:
        both = _measured(once)
        sums = (_total(both, name) for name in ("events", "exposure"))
        for cause, events, years in zip(causes, *sums, strict=True):
            if years > 0:
                limits = (float(each / years) for each in (events, *poisson_interval(events)))
                value, lower, upper = limits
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
    return not (flagged(table, Flag.SUPPRESSED) | flagged(table, Flag.FROM_STAND_INS)).any()


def _measured(table: xr.Dataset) -> xr.Dataset:
    """Events and exposure by cause, in the cells that have both."""
    found = xr.Dataset()
    for prefix in ("", "select_"):
        names = [f"{prefix}events", f"{prefix}exposure"]
        if all(name in table for name in names):
            known = table[names[0]].notnull() & table[names[1]].notnull()
            found = found.assign({name: table[name].where(known) for name in names})
    return found


def _total(table: xr.Dataset, name: str) -> np.ndarray:
    """The sum of the main and the select table, by cause if it has causes; NaN if all is."""
    main, *select = (
        table[each].sum([dim for dim in table[each].dims if dim != "cause"], min_count=1).values
        for each in (name, f"select_{name}")
        if each in table
    )
    return np.nan_to_num(main) + np.nan_to_num(select[0]) if select else main
