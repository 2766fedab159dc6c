"""The part of the table that the report shows: one period, and a few groups and causes."""

import re
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from decrement.datasets.labels import class_labels
from decrement.datasets.table import ALL, NO_CALENDAR, TIME_STEP, axis_name, kind_of, scale_of
from decrement.datasets.totals import totals_of
from decrement.models.arrays import Array
from decrement.outputs.publication import Publication
from decrement.outputs.report.charts import ChartAxis, Mark, Panel, centres
from decrement.outputs.report.comparisons import breakdowns, comparisons
from decrement.outputs.report.peers import group_columns

MOST_SERIES = 6
MOST_PANELS = 18
MOST_LISTED = 20
YEAR = ChartAxis("Year", whole=True)
RATE = ChartAxis("Rate a year", log=True, include=(0,))
_DEATH = re.compile(r"\b(deaths?|dead|died|mortality)\b", re.IGNORECASE)


class Excerpt:
    """Chooses what to show, and reads only that from a table that may be lazy.

    A variable that the release does not publish reads as missing everywhere.
    """

    def __init__(self, publication: Publication) -> None:
        self.publication, self.study, self.table = publication, publication.study, publication.table
        self._read: dict[str, xr.Variable] = {}
        self._places = {
            dim: {label: at for at, label in enumerate(self.table[dim].values)}
            for dim in ("cause", "group")
        }
        self.ages = centres(self.table["age"].values, self.table["age_width"].values)
        self.years = centres(self.table["calendar"].values, self.table["calendar_width"].values)
        self.age_labels = class_labels(self.table, "age")
        self.period_labels = class_labels(self.table, "calendar")
        self.scale = scale_of(self.table)
        self.has_counts = kind_of(self.table) != "probabilities"
        step = self.table.attrs.get(TIME_STEP, "year")
        self.age_axis = ChartAxis(f"{self.scale.title()}, {step}s", whole=True)

        self.axis_noun = axis_name(self.table)
        self.is_select = bool(self.study.time.select_period or "entry_age" in self.table.dims)
        self.figures = publication.figures
        self.group_columns = group_columns(self.table)
        self.breakdowns = breakdowns(self.table)
        self.comparisons = comparisons(self.table, self.study, self.breakdowns, self.is_select)

        weight = self._weight()
        by_period = weight.sum("group").values
        # A study often ends part of the way through a year, which leaves that year thin.
        self.period = int(np.flatnonzero(by_period >= by_period.max() / 2)[-1])
        self.causes = largest(self.table["cause"].values, self.cause_weight, MOST_SERIES)
        most = min(MOST_SERIES, MOST_PANELS // len(self.causes))
        self.main_group = int(weight.values[self.period].argmax())
        """The place of the largest group, which is the whole if the table has it."""
        self._groups = largest(np.arange(weight.sizes["group"]), weight.values[self.period], most)
        if totals_of(self.table)[self.main_group]:
            self._groups.sort(key=lambda place: place != self.main_group)
        self.groups = self.table["group"].values[self._groups].tolist()

        self.dated = bool(self.table["calendar"].values[0] != NO_CALENDAR)
        self.when = f", {self.period_labels[self.period]}" if self.dated else ""
        """The period shown, to end a title with."""

    def __contains__(self, name: str) -> bool:
        return name in self.table.data_vars

    def variable(self, name: str) -> xr.Variable:
        """A variable of the table, which may be lazy."""
        if name in self:
            return self.table[name].variable
        dims = next(each[name].dims for each in self.publication.variables.values() if name in each)
        shape = [self.table.sizes.get(dim, 0) for dim in dims]
        return xr.Variable(dims, np.broadcast_to(np.nan, shape))

    def edges(self, dim: str) -> Array:
        """The edges of all classes. An open class is drawn as wide as the one before it."""
        lower, widths = self.table[dim].values, self.table[f"{dim}_width"].values
        closed = widths[np.isfinite(widths)]
        last = closed[-1] if closed.size else 1
        return np.append(lower, lower[-1] + last)

    def at(self, name: str, group: str, cause: str | None = None) -> Array:
        """A variable in the period shown, for one of the groups shown and perhaps one cause."""
        if name in self:
            places = {"calendar": self.period, "group": self.groups.index(group)}
            values = self._of_groups_shown(name).isel(places, missing_dims="ignore")
        else:
            values = self.variable(name).isel(calendar=0, group=0, missing_dims="ignore")
        if cause is not None:
            values = values.isel(cause=self._places["cause"][cause], missing_dims="ignore")
        return values.values

    def graduated_suffix(self, name: str, group: str, cause: str) -> str:
        """`"_graduated"` if any of the series is graduated, else "": a line never mixes the two."""
        graduated = f"{name}_graduated"
        fitted = graduated in self and np.isfinite(self.at(graduated, group, cause)).any()
        return "_graduated" if fitted else ""

    def preferred(self, name: str, group: str, cause: str) -> Array:
        """As `at`, but graduated if any of the series is."""
        return self.at(name + self.graduated_suffix(name, group, cause), group, cause)

    def over_time(self, name: str, cause: str | None = None, **places: object) -> Array:
        """A variable in all periods, with the groups shown along its first axis."""
        if cause is not None:
            places["cause"] = self._places["cause"][cause]
        return self._of_groups_shown(name).isel(places).transpose("group", ...).values

    def every_group(self, name: str, **places: int) -> Array:
        """A variable with no cause in the period shown, with all groups along its last axis."""
        return self.variable(name).isel({"calendar": self.period, **places}).values

    def by_cause_and_group(self, marks: Callable[[str, str], list[Mark]]) -> list[list[Panel]]:
        """A row of panels for each cause, from a function of the group and the cause."""
        return [
            [Panel(self.name(cause, group), marks(group, cause)) for group in self.groups]
            for cause in self.causes
        ]

    def by_group(self, marks: Callable[[str], list[Mark]]) -> list[list[Panel]]:
        """One row, with a panel for each group."""
        return [[Panel(self.name(group=group), marks(group)) for group in self.groups]]

    def lines(self, x: Array, values: Sequence[Array] | Array) -> list[Mark]:
        """A line for each group shown, each always in its own colour."""
        return [
            Mark("line", x, y, colour=f"c{at}", label=self.name(group=group))
            for at, (group, y) in enumerate(zip(self.groups, values, strict=True))
        ]

    def columns(self, top: Array, colour: str, label: str = "", base: Array | None = None) -> Mark:
        """A column as wide as each age class, standing on `base` or on 0."""
        edges, base = self.edges("age"), 0 * top if base is None else base
        return Mark("tiles", edges[:-1], top, base, colour, label, edges[1:])

    def name(self, cause: str | None = None, group: str | None = None) -> str:
        """The labels that tell something, which the "all" of a table with no others does not."""
        return " · ".join(
            label
            for dim, label in (("cause", cause), ("group", group))
            if label is not None and list(self._places[dim]) != [ALL]
        )

    @cached_property
    def first_age(self) -> int:
        """The place of the age at which the headlines and the findings give life expectancy."""
        ages = [each.age for each in self.figures if each.name == "ex"]
        return int(np.argmax(self.table["age"].values == ages[0])) if ages else 0

    @property
    def expectancy_noun(self) -> str:
        """What `ex` is called."""
        return "Life expectancy" if self.scale == "age" else "Mean years to come"

    @property
    def expectancy(self) -> str:
        """What `ex` at `first_age` is called."""
        age = self.table["age"].values[self.first_age]
        return f"{self.expectancy_noun} at {'duration ' * (self.scale != 'age')}{age}"

    @cached_property
    def survival_headline(self) -> tuple[str, int] | None:
        """The title and the class of the last headline figure of survival, if there is one."""
        found = [each for each in self.figures if each.name == "survival"]
        if not found:
            return None
        return found[-1].title, int(np.argmax(self.table["age"].values == found[-1].age))

    @property
    def events_noun(self) -> str:
        """Deaths, if the causes say so or a table by age names none; else events."""
        causes = list(self._places["cause"])
        unnamed = causes == [ALL] and self.scale == "age"
        return "Deaths" if unnamed or all(map(_DEATH.search, causes)) else "Events"

    @property
    def listed_groups(self) -> tuple[list[int], str]:
        """The places of the groups that a table lists, and the words for them in its title."""
        size = self.table.sizes["group"]
        if size > MOST_LISTED:
            return self._groups, f" in {len(self._groups)} of the {size:,} groups"
        return list(range(size)), " in every group" * (size > 1)

    def left_out(self) -> str:
        """What the figures do not show, in words; empty if they show all."""
        parts, sizes = [], self.table.sizes
        if sizes["calendar"] > 1:
            last = self.period == sizes["calendar"] - 1
            which = "the last" if last else "the last with half the data of the fullest"
            parts.append(
                f"{self.period_labels[self.period]} ({which} of {sizes['calendar']} periods)"
            )
        for dim, shown, most in (
            ("cause", self.causes, "events published" if "events" in self else "weight"),
            ("group", self.groups, "exposure" if "exposure" in self else "figures"),
        ):
            if len(shown) < sizes[dim]:
                parts.append(f"the {len(shown)} of {sizes[dim]:,} {dim}s with the most {most}")
        if not parts:
            return ""
        return f"Unless they say otherwise, figures and tables show {'; '.join(parts)}."

    def _of_groups_shown(self, name: str) -> xr.Variable:
        if name not in self._read:
            self._read[name] = self.variable(name).isel(group=self._groups).compute()
        return self._read[name]

    def _weight(self) -> xr.Variable:
        """How much there is to show of each period and group."""
        if "exposure" in self:
            return self.table["exposure"].variable.sum("age").compute()
        dims = ("calendar", "group")
        # Among groups with as many figures, the widest total comes first.
        summed = np.mean([[x is None for x in each.labels] for each in self.group_columns], axis=0)
        weight = xr.Variable(dims, np.tile(summed / 2, (len(self.years), 1)))
        for name, values in self.table.data_vars.items():
            if name != "flag" and set(dims) <= set(values.dims):
                weight = weight + values.variable.count([d for d in values.dims if d not in dims])
        return weight.compute()

    @cached_property
    def cause_weight(self) -> Array:
        """How much there is to show of each cause."""
        if self.table.sizes["cause"] <= MOST_SERIES:
            return np.ones(self.table.sizes["cause"])
        values = self.variable("events" if "events" in self else "q_independent")
        return values.isel(calendar=self.period).sum(["age", "group"]).values


def positive(rates: Array) -> Array:
    """The rates without their zeros, which have no place on a log scale."""
    return np.where(rates > 0, rates, np.nan)


def spread(size: int, most: int = MOST_SERIES) -> list[int]:
    """A few places, evenly from the first to the last."""
    return np.unique(np.linspace(0, size - 1, min(size, most)).round().astype(int)).tolist()


def largest(labels: np.ndarray, weight: Array, most: int) -> list[Any]:
    """The labels of greatest weight, in the table's order."""
    return labels[np.sort(np.argsort(-weight, kind="stable")[:most])].tolist()
