"""Matches a side table to the study: which of its groups, causes, years and ages stands for each.

The `match_` functions take plain labels and give places in the side table, so they serve cells and
single records alike. `key` names the side table in refusals, as in "[standard] table".

A `complete` match has a place for everything in the study, or is refused. Otherwise what the side
table lacks has the place `ABSENT`, and only a side table that serves nothing at all is refused.
"""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice, permutations
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from decrement.datasets.labels import number_ranges
from decrement.datasets.table import ALL, GROUP_JOINER, NO_CALENDAR, group_coordinates
from decrement.errors import Refusal, listing, suggest
from decrement.models.arrays import Integers

ABSENT = -1
_MOST_COLUMN_CHOICES = 120


@dataclass(frozen=True)
class Classes:
    """Classes of age, or calendar periods, in ascending order. The last width may be infinite."""

    lower: Integers
    width: np.ndarray

    @classmethod
    def of(cls, table: xr.Dataset, dim: str) -> Self:
        """The table's classes along "age" or "calendar"."""
        return cls(table[dim].values, table[f"{dim}_width"].values)

    @property
    def end(self) -> float:
        """The first age or year after the last class."""
        return self.lower[-1] + self.width[-1]

    def places(self, values: ArrayLike) -> Integers:
        """The class that holds each age or year, or `ABSENT`."""
        at = np.searchsorted(self.lower, values, "right") - 1
        return np.where((at >= 0) & (values < (self.lower + self.width)[at]), at, ABSENT)


@dataclass(frozen=True)
class Groups:
    """Each group's whole label and, by the name of each group column, its label in that."""

    labels: Sequence[str]
    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, table: xr.Dataset) -> Self:
        """The table's groups."""
        columns = {name: labels_of(table, name) for name in group_coordinates(table)}
        return cls(labels_of(table, "group"), columns)


def labels_of(table: xr.Dataset, name: str) -> list[str]:
    """The labels of a coordinate, as text."""
    return [str(label) for label in table[name].values]


def require_label(label: str, known: Sequence[str], key: str, what: str) -> None:
    """Refuse a key of the study that names a label, such as "a cause", which does not exist."""
    if label not in known:
        raise Refusal(f'{key} names "{label}", which is not {what}. {suggest(label, known)}')


def require_unsplit(side: xr.Dataset, dims: Sequence[str], key: str, mend: str) -> None:
    """Refuse a side table that has more than one label along any of these dimensions."""
    for dim in dims:
        if side.sizes[dim] > 1:
            raise Refusal(f"{key} is split by {dim}. {mend}")


def match_causes(
    study: Sequence[str], side: Sequence[str], key: str, chosen: Sequence[str] | None = None
) -> dict[str, int]:
    """The `chosen` causes, by default all, each with its place. With no causes, one serves all."""
    causes = list(chosen or study)
    if list(side) == [ALL]:
        if chosen is None and len(study) > 1:
            raise Refusal(
                f"{key} has no causes, but the study has {listing(study)}. Say which of them the "
                f"table is for, as in causes = [{_toml(study[0])}]; several are summed."
            )
        return dict.fromkeys(causes, 0)
    if missing := [cause for cause in causes if cause not in side]:
        raise Refusal(
            f"{key} has the causes {listing(side)}, but not {listing(missing)}. "
            "Use the same labels in both, or list the causes to compare as causes."
        )
    return {cause: side.index(cause) for cause in causes}


def match_years(
    study: Classes, side: Classes, key: str, *, complete: bool, mend: str, year: int | None = None
) -> list[Integers]:
    """For each of the study's periods, the side table's period for each year in it.

    A side table with no years serves them all, and so does its `year` if one is named. `mend` ends
    each refusal, saying how to use one schedule throughout.
    """
    undated = study.lower[0] == NO_CALENDAR
    if side.lower[0] == NO_CALENDAR or (undated and year is None and len(side.lower) == 1):
        return [np.array([0])] * len(study.lower)
    has = f"{key} has the years {number_ranges(np.arange(side.lower[0], side.end))}"
    if year is not None:
        years = [np.array([year])] * len(study.lower)
    elif undated:
        raise Refusal(f"{has}, but the input has no years to match them with. {mend}")
    else:
        years = list(map(np.arange, study.lower, study.lower + study.width))
    places = [side.places(each) for each in years]
    lacking = [ABSENT in each for each in places]
    if all(lacking) or (complete and any(lacking)):
        missing = number_ranges(np.concatenate(years)[np.concatenate(places) == ABSENT])
        raise Refusal(f"{has}, but not {missing}. Add those, or narrow [time]. {mend}")
    return places


def match_groups(
    study: Groups, side: Groups, key: str, *, complete: bool, rename: Mapping[str, str] = {}
) -> Integers:
    """For each of the study's groups, the side table's group with some or all of its labels.

    A complete match reads the same columns for every group: those that the side table names, or
    else the only ones whose labels it has. An incomplete one also goes by the columns' names. For
    the others it takes each group by its own labels, and asks the columns only if several fit.
    `rename` puts whole labels, or those of one column, into the side table's words.
    """
    if list(side.labels) == [ALL]:
        return np.zeros(len(study.labels), np.int64)
    place = {label: at for at, label in enumerate(side.labels)}
    readings = _readings(study, side, rename)
    fitting = [[place[label] for label in each] for each in readings if place.keys() >= set(each)]
    by_columns = fitting[0] if len(fitting) == 1 else None
    if not complete:
        return _each_by_its_labels(study, side, key, rename, by_columns)
    if by_columns is not None:
        return np.array(by_columns)
    has = f"{key} has the groups {listing(side.labels)}"
    if fitting:
        raise Refusal(
            f"{has}, which fit more than one of the group columns {listing(study.columns)}. Give "
            "its group column the name of the one that is meant, under "
            f"{key.replace('] ', '.')}.columns]."
        )
    nearest = min(readings, key=lambda each: sum(label not in place for label in each))
    missing = [label for label in dict.fromkeys(nearest) if label not in place]
    raise Refusal(
        f"{has}, but none for {listing(missing)}. Add them to it, or say which to use, as in "
        f'groups = {{ {_toml(missing[0])} = "its label in the standard table" }}.'
    )


def _readings(study: Groups, side: Groups, rename: Mapping[str, str]) -> list[tuple[str, ...]]:
    """The labels to look up, for each choice of columns that could stand for the side table's."""
    own = {name.casefold(): labels for name, labels in study.columns.items()}
    names = [name.casefold() for name in side.columns]
    choices: list[Sequence[Sequence[str]]]
    if names and own.keys() >= set(names):
        choices = [[own[name] for name in names]]
    else:
        orders = permutations(own.values(), max(1, len(names)))
        choices = [[study.labels], *islice(orders, _MOST_COLUMN_CHOICES)]
    rows = (zip(study.labels, *columns, strict=True) for columns in choices)
    return sorted({tuple(_renamed(row[0], row[1:], rename) for row in each) for each in rows})


def _renamed(label: str, parts: Sequence[str], rename: Mapping[str, str]) -> str:
    return rename.get(label, GROUP_JOINER.join(rename.get(part, part) for part in parts))


def _each_by_its_labels(
    study: Groups, side: Groups, key: str, rename: Mapping[str, str], by_columns: list[int] | None
) -> Integers:
    if list(study.labels) == [ALL] and len(side.labels) == 1:
        return np.array([0])
    place = {label: at for at, label in enumerate(side.labels)}
    parts = [Counter(label.split(GROUP_JOINER)) for label in side.labels]
    own_columns = {name.casefold(): labels for name, labels in study.columns.items()}
    named = [
        (own_columns[name.casefold()], labels)
        for name, labels in side.columns.items()
        if name.casefold() in own_columns
    ]
    if named and len(named) == len(side.columns):
        (reading,) = _readings(study, side, rename)
        return _require_some(np.array([place.get(x, ABSENT) for x in reading]), study, side, key)

    def agrees(at: int, other: int) -> bool:
        return all(rename.get(own[at], own[at]) == theirs[other] for own, theirs in named)

    def match(at: int, group: str) -> int:
        label = _renamed(group, group.split(GROUP_JOINER), rename)
        if label in place and (group in rename or agrees(at, place[label])):
            return place[label]
        own = Counter(label.split(GROUP_JOINER))
        fitting = [other for other, part in enumerate(parts) if part <= own and agrees(at, other)]
        if len(fitting) < 2:
            return fitting[0] if fitting else ABSENT
        if by_columns is None:
            raise Refusal(
                f'{key} has more than one group that fits "{group}": '
                f"{listing(side.labels[at] for at in fitting)}. Give it the input's group columns."
            )
        return by_columns[at]

    found = np.array([match(at, group) for at, group in enumerate(study.labels)])
    return _require_some(found, study, side, key)


def _require_some(found: Integers, study: Groups, side: Groups, key: str) -> Integers:
    if (found == ABSENT).all():
        raise Refusal(
            f"{key} has the groups {listing(side.labels)}, and none is among the "
            f"table's: {listing(study.labels)}. Use the same labels in both."
        )
    return found


def _toml(label: str) -> str:
    return json.dumps(label, ensure_ascii=False)
