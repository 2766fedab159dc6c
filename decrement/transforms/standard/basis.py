"""A basis: a standard table with its factor and improvement, looked up by a life's clocks."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from decrement.config.standard import Basis, key_of
from decrement.datasets.labels import number_ranges
from decrement.datasets.table import ALL, NO_CALENDAR
from decrement.errors import Refusal, listing
from decrement.models.arrays import Array, Integers
from decrement.models.competition import CERTAIN_FORCE
from decrement.transforms.matching import (
    ABSENT,
    Classes,
    Groups,
    match_causes,
    match_groups,
    match_years,
    require_label,
)
from decrement.transforms.standard.lookup import YEARS, Clocks, GroupPlaces, Lookup

# The roles that the figures of each of a basis's tables may have.
SIDE_TABLES = {
    "table": ("rate", "q_independent"),
    "factor": ("factor",),
    "improvement": ("improvement",),
}
# A basis's tables as they were read, by key.
SideTables = Mapping[str, xr.Dataset]
# The causes of the study that are set against each cause of the standard.
Compared = dict[str, list[str]]

_YEARS_IMPROVED = 200
_OLDEST_OPEN_DURATION = 60
_NOUNS = {"age": "age", "entry_age": "age at issue", "duration": "duration", "calendar": "year"}


@dataclass(frozen=True)
class StudyAxis:
    """What a basis must know of the study's own axis."""

    scale: str
    open_from: int | None
    """The year on that axis from which the last class is open, if it is."""
    dated: bool
    median_age: int | None = None
    """For a study by duration: the median attained age of its exposure, if lives have one."""


@dataclass(frozen=True)
class ExpectedRates:
    """The rates of one basis."""

    name: str
    settings: Basis
    ultimate: Lookup | None
    select: Lookup | None
    adjustments: list[Lookup]
    """What the table's own figures are multiplied by."""
    are_probabilities: bool
    ages_are_durations: bool
    own_classes: dict[str, Classes]
    """The classes of the standard table as it was given."""

    @property
    def lookups(self) -> list[Lookup]:
        """Every table of the basis."""
        return [each for each in (self.select, self.ultimate, *self.adjustments) if each]

    @property
    def clocks(self) -> set[str]:
        """The clocks that a life's rate depends on."""
        tables = [self.select, *self.adjustments] if self.select else self.lookups
        dated = {"calendar"} & set(self.ultimate.classes if self.ultimate else ())
        return {clock for each in tables for clock in each.classes} | dated

    @property
    def own_clock(self) -> str | None:
        """The clock whose years the table's figures are for."""
        by = self.lookups[0].classes
        return "duration" if "duration" in by else "age" if "age" in by else None

    @property
    def causes(self) -> list[str]:
        """The causes that have rates of their own; else just `ALL`."""
        split = [each.causes for each in self.lookups if each.causes != [ALL]]
        return [c for c in split[0] if all(c in each for each in split)] if split else [ALL]

    def runs_on(self, timings: set[str | None]) -> bool:
        """Whether events with these timings add the rest of their year to the exposure.

        They do under initial exposure, and where no one force or instant describes them.
        """
        if len(timings) == 1 and timings <= {"start", "end"}:
            return False
        return self.settings.exposure == "initial" or timings != {None}

    def key(self, key: str) -> str:
        """One of the basis's keys, as messages name it."""
        return key_of(self.name, key)

    def match_groups(self, study: Groups) -> dict[str, Integers]:
        """The place of each of the study's groups in each table."""
        rename = self.settings.groups
        return {
            each.key: match_groups(
                study, each.groups, self.key(each.key), complete=True, rename=rename
            )
            if each.key == "table"
            else self._match_adjustment(study, each)
            for each in self.lookups
        }

    def require_labels(self, study: Groups) -> None:
        """Refuse a label under `groups` that the study or the tables do not have."""
        rename = self.settings.groups
        sides = {"the study": [study], "the table": [each.groups for each in self.lookups]}
        for (owner, groups), named in zip(sides.items(), (rename, rename.values()), strict=True):
            known = [x for g in groups for each in (g.labels, *g.columns.values()) for x in each]
            for label in named:
                require_label(label, known, self.key("groups"), f"a group label of {owner}")

    def compared(self, causes: list[str]) -> Compared:
        """Which of the study's causes are set against each of the basis's."""
        listed = self.settings.causes
        for cause in listed or ():
            require_label(cause, causes, self.key("causes"), "a cause")
        split = [each for each in self.lookups if each.causes != [ALL]]
        # Each table must have them, though the first tells which they are.
        chosen, *_ = [
            match_causes(causes, each.causes, self.key(each.key), listed)
            for each in split or self.lookups
        ]
        return {cause: [cause] for cause in chosen} if split else {ALL: list(chosen)}

    def forces(self, clocks: Clocks, cause: str, groups: GroupPlaces) -> Array:
        """The force of leaving for each life, constant within the table's year."""
        figure = self._figure(clocks, cause, groups)
        if not self.are_probabilities:
            return figure
        certain = figure >= 1
        return np.where(certain, CERTAIN_FORCE, -np.log1p(-np.where(certain, 0, figure)))

    def probabilities(self, clocks: Clocks, cause: str, groups: GroupPlaces) -> Array:
        """The chance of leaving within the table's year for each life, if the cause acted alone."""
        figure = self._figure(clocks, cause, groups)
        return np.minimum(figure, 1) if self.are_probabilities else -np.expm1(-figure)

    def lacking(self, clocks: Clocks, cause: str, groups: GroupPlaces) -> Counter[tuple]:
        """Where the tables have no figure for these lives, as `refuse_lacking` takes it."""
        found: Counter[tuple] = Counter()
        for lookup, at, used in self._parts(clocks):
            missing = np.isnan(lookup.at(at, cause, groups)) & used
            named = {clock: at[clock] for clock in lookup.classes} | {"group": groups[lookup.key]}
            for dim, values in named.items():
                for value in np.unique(np.broadcast_to(values, missing.shape)[missing]).tolist():
                    found[self.lookups.index(lookup), cause, dim, value] = 1
        return found

    def refuse_lacking(self, lacking: Sequence[tuple]) -> None:
        """Refuse lives for which a table has no figure, naming what it lacks."""
        if not lacking:
            return
        number = min(place for place, *_ in lacking)
        lookup, mine = self.lookups[number], [rest for place, *rest in lacking if place == number]
        values = {
            dim: np.unique([value for _, along, value in mine if along == dim])
            for dim in (*lookup.classes, "group")
        }
        key = self.key(lookup.key)
        if lookup.key == "table" and "calendar" in lookup.classes:
            _match_years(values["calendar"], lookup.classes["calendar"], key)
        # A year at which the table has no figure at all is at fault alone.
        beyond = {clock: _beyond(lookup, clock, values[clock]) for clock in lookup.classes}
        at = {clock: years for clock, years in beyond.items() if years.size}
        where = [f"{_NOUNS[c]} {number_ranges((at or values)[c])}" for c in at or lookup.classes]
        whom = [f"cause {listing(sorted({c for c, *_ in mine}))}"] * (lookup.causes != [ALL])
        if list(lookup.groups.labels) != [ALL]:
            whom.append(f"group {listing(lookup.groups.labels[n] for n in values['group'])}")
        noun = "select " * (lookup is self.select) + "rate" if lookup.key == "table" else "figure"
        hints, own = "", self.own_classes
        if self.ages_are_durations:
            hints = " Its ages are read as durations, as they cannot be the lives' ages."
        elif lookup is self.ultimate and "age" in at and at["age"].min() >= own["age"].end:
            last = own["age"].lower[-1]
            hints = (
                f" If its last age is an open class, write it {last}+, or set "
                f'rename = {{ age = {{ {last} = "{last}+" }} }} beside its path.'
            )
        raise Refusal(
            f"{key} has no {noun}{' at ' * bool(where)}{', '.join(where)}"
            f"{' for ' * bool(whom)}{', '.join(whom)}. Add what is missing to it, or leave those "
            f"ages out with ages = [first, last] under [standard].{hints}"
        )

    def _match_adjustment(self, study: Groups, table: Lookup) -> Integers:
        """A factor or scale may use the study's labels, or those of the standard table."""
        labels = {x for each in (table.groups.labels, *table.groups.columns.values()) for x in each}
        rename = {own: theirs for own, theirs in self.settings.groups.items() if own not in labels}
        return match_groups(study, table.groups, self.key(table.key), complete=True, rename=rename)

    def _figure(self, clocks: Clocks, cause: str, groups: GroupPlaces) -> Array:
        figure = np.array(1.0)
        for lookup, at, used in self._parts(clocks):
            part = lookup.at(at, cause, groups)
            figure = figure * (part if used is True else np.where(used, part, 1))
        return figure

    def _parts(self, clocks: Clocks) -> Iterator[tuple[Lookup, Clocks, np.ndarray | bool]]:
        """Each table, the clocks to look it up by, and the lives that it holds for."""
        if self.select and self.ultimate:
            entry_age, duration = clocks["entry_age"], clocks["duration"]
            by = self.select.classes
            inside = (by["entry_age"].places(YEARS) != ABSENT).take(entry_age)
            inside = inside & (duration < by["duration"].end)
            yield self.select, clocks, inside
            yield self.ultimate, {**clocks, "age": entry_age + duration}, ~inside
        else:
            yield self.lookups[0], clocks, True
        for lookup in self.adjustments:
            yield lookup, clocks, True


def expected_rates(
    name: str, settings: Basis, tables: SideTables, axis: StudyAxis
) -> ExpectedRates:
    """The rates of a basis, from its tables as they were read."""
    table = tables["table"]
    are_probabilities = not {"rate", "select_rate"} & set(table)
    role = "q_independent" if are_probabilities else "rate"
    ultimate, select = (
        Lookup.of("table", table[each]) if each in table else None
        for each in (role, f"select_{role}")
    )
    renamed = ultimate is not None and not select and reads_as_duration(ultimate, axis)
    if ultimate and renamed:
        ultimate = replace(ultimate, classes=_renamed(ultimate.classes))
    own = ultimate or select
    assert own is not None
    rates = ExpectedRates(
        name, settings, ultimate, select, [], are_probabilities, renamed, own.classes
    )
    year = settings.year
    if year is not None and "calendar" not in own.classes:
        raise Refusal(f"{rates.key('year')} = {year}, but the table has no years. Remove the key.")

    def prepared(lookup: Lookup, year: int | None, highest: float = np.inf) -> Lookup:
        lookup = _in_year(lookup, year, axis.dated, rates.key(lookup.key))
        if axis.open_from is None:
            return lookup
        return lookup.carried_on(axis.scale, axis.open_from, highest)

    adjustments = []
    if settings.factor is not None:
        adjustments.append(prepared(_number_or_table("factor", settings, tables), None))
    if settings.base_year is not None:
        if not axis.dated:
            raise Refusal(f"{rates.key('improvement')} needs years, and the input has none.")
        scale = _number_or_table("improvement", settings, tables)
        adjustments.append(prepared(_cumulated(scale, settings.base_year), None))
    # In an open class, the probability of 1 that closes a table gives way to the one before it.
    closing, year = 1 if are_probabilities else np.inf, year or settings.base_year
    return replace(
        rates,
        ultimate=ultimate and prepared(ultimate, year, closing),
        select=select and _in_year(select, year, axis.dated, rates.key("table")),
        adjustments=adjustments,
    )


def reads_as_duration(table: Lookup, axis: StudyAxis) -> bool:
    """Whether a table's `age` cannot be the attained age of a study by duration."""
    if axis.scale != "duration" or "age" not in table.classes or "duration" in table.classes:
        return False
    ages = table.classes["age"]
    # An open class such as "10+" is one of durations, and "85+" one of ages.
    open_early = np.isinf(ages.end) and ages.lower[-1] < _OLDEST_OPEN_DURATION
    end = ages.lower[-1] + 1 if open_early else ages.end
    return axis.median_age is None or bool(end <= axis.median_age)


def _renamed(classes: dict[str, Classes]) -> dict[str, Classes]:
    return {"duration" if clock == "age" else clock: each for clock, each in classes.items()}


def _number_or_table(key: str, settings: Basis, tables: SideTables) -> Lookup:
    value = getattr(settings, key)
    return (
        Lookup.constant(key, value)
        if isinstance(value, float)
        else Lookup.of(key, tables[key][key])
    )


def _in_year(table: Lookup, year: int | None, dated: bool, key: str) -> Lookup:
    """The table's figures in one year, if that is named or the input has no years."""
    if "calendar" not in table.classes or (year is None and dated):
        return table
    undated = np.array([NO_CALENDAR])
    ((place, *_),) = _match_years(undated, table.classes["calendar"], key, year)
    classes = {clock: each for clock, each in table.classes.items() if clock != "calendar"}
    values = table.values.take(place, axis=list(table.classes).index("calendar"))
    return replace(table, values=values, classes=classes)


def _match_years(
    years: Integers, side: Classes, key: str, year: int | None = None
) -> list[Integers]:
    mend = f"To use one of its years throughout, set year = {side.end - 1:.0f}." * key.endswith(
        "table"
    )
    study = Classes(years, np.ones(len(years), np.int64))
    return match_years(study, side, key, complete=True, mend=mend, year=year)


def _cumulated(scale: Lookup, base_year: int) -> Lookup:
    """What the figures of the base year are multiplied by in each year around it."""
    years = np.arange(max(base_year - _YEARS_IMPROVED, 1), base_year + _YEARS_IMPROVED)
    if periods := scale.classes.get("calendar"):
        given = np.moveaxis(scale.values, list(scale.classes).index("calendar"), 0)
        padded = np.concatenate([given, np.full_like(given[:1], np.nan)])
        left = 1 - padded[periods.places(np.minimum(years, periods.lower[-1]))]
    else:
        left = 1 - np.broadcast_to(scale.values, (len(years), *scale.values.shape))
    base = base_year - years[0]
    after = np.cumprod(left[base + 1 :], axis=0)
    before = 1 / np.cumprod(left[base:0:-1], axis=0)[::-1]
    values = np.concatenate([before, np.ones_like(left[:1]), after])
    return scale.with_clock("calendar", values, Classes(years, np.ones(len(years), np.int64)))


def _beyond(table: Lookup, clock: str, years: Integers) -> Integers:
    """Those of the years on a clock at which the table has no figure for anyone."""
    values = np.moveaxis(table.values, list(table.classes).index(clock), 0)
    empty = np.append(np.isnan(values).reshape(len(values), -1).all(axis=1), True)
    return years[empty[table.classes[clock].places(years)]]
