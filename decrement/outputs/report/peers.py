"""Which groups are ranked together, and against which total."""

from dataclasses import dataclass

import xarray as xr

from decrement.datasets.table import group_coordinates
from decrement.datasets.totals import TOTAL, group_labels, totals_of

Labels = tuple[str | None, ...]


@dataclass(frozen=True)
class Peers:
    """Groups that differ in one column, as the areas of one sex do. Each is given by its place."""

    members: list[int]
    whole: int | None
    """Their total, if the table has it."""


@dataclass(frozen=True)
class GroupColumn:
    """A group column, and the peers that each group has along it."""

    name: str
    labels: list[str | None]
    """Each group's label, or None where it is a total over this column."""
    peers: list[Peers]
    peers_of: list[int]
    """Each group's place in `peers`."""


def group_columns(table: xr.Dataset) -> list[GroupColumn]:
    """The table's group columns, in its order."""
    names = [table[name].attrs.get("long_name", name) for name in group_coordinates(table)]
    totals = totals_of(table)
    groups = [
        tuple(None if is_total and label == TOTAL else str(label) for label in labels)
        for labels, is_total in zip(group_labels(table), totals, strict=True)
    ]
    parts = [labels for labels, is_total in zip(groups, totals, strict=True) if not is_total]
    return [_column(name, at, groups, parts) for at, name in enumerate(names or ["group"])]


def widest(columns: list[GroupColumn]) -> GroupColumn:
    """The column with the most labels."""
    return max(columns, key=lambda column: len(set(column.labels)))


def _column(name: str, own: int, groups: list[Labels], parts: list[Labels]) -> GroupColumn:
    def kinds(*columns: int) -> int:
        return len({tuple(labels[at] for at in columns) for labels in parts})

    # An area fixes its region, so areas are ranked across regions, and regions over all areas.
    every = range(len(groups[0]))
    nested = {at for at in every if kinds(at) > 1 and kinds(own, at) in (kinds(own), kinds(at))}
    finer = [at for at in nested if kinds(at) > kinds(own)]
    keys = [tuple(each[at] for at in every if at not in {own, *nested}) for each in groups]
    members: dict[Labels, list[int]] = {key: [] for key in keys}
    wholes = {}
    for place, (labels, key) in enumerate(zip(groups, keys, strict=True)):
        if all(labels[at] is None for at in (own, *nested)):
            wholes[key] = place
        elif labels[own] is not None and all(labels[at] is None for at in finer):
            members[key].append(place)
    places = {key: at for at, key in enumerate(members)}
    peers = [Peers(each, wholes.get(key)) for key, each in members.items()]
    return GroupColumn(name, [each[own] for each in groups], peers, [places[key] for key in keys])
