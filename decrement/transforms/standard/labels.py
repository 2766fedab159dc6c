"""Which cause and group of the standard table stands for each of the study's. None is guessed."""

import json
from itertools import islice, permutations

import xarray as xr

from decrement.config.standard import Standard
from decrement.datasets.table import ALL, GROUP_JOINER, group_coordinates
from decrement.errors import Refusal, listing, suggest
from decrement.transforms.probabilities import require_cause

_MOST_WAYS = 120


def compared_causes(table: xr.Dataset, standard: xr.Dataset, settings: Standard) -> dict[str, int]:
    """The causes to compare, each with its place in the standard; they may all share one."""
    own, theirs = _labels(table, "cause"), _labels(standard, "cause")
    for cause in settings.causes or ():
        require_cause(cause, table["cause"], "[standard] causes")
    causes = list(settings.causes or own)
    if theirs == [ALL]:
        if settings.causes is None and len(own) > 1:
            raise Refusal(
                f"[standard] table has no causes, but the study has {listing(own)}. Say which of "
                f"them the table is for, as in causes = {_toml(own[:1])}; several are summed."
            )
        return dict.fromkeys(causes, 0)
    if missing := [cause for cause in causes if cause not in theirs]:
        raise Refusal(
            f"[standard] table has the causes {listing(theirs)}, but not {listing(missing)}. "
            "Use the same labels in both, or list the causes to compare as causes."
        )
    return {cause: theirs.index(cause) for cause in causes}


def matching_groups(table: xr.Dataset, standard: xr.Dataset, settings: Standard) -> list[int]:
    """For each group, the place in the standard of the one with its label in some columns."""
    theirs = _labels(standard, "group")
    _check_renaming(table, standard, settings)
    if theirs == [ALL]:
        return [0] * table.sizes["group"]
    place = {label: at for at, label in enumerate(theirs)}
    ways = {_renamed(table, columns, settings) for columns in _ways(table, standard)}
    whole = [way for way in ways if place.keys() >= set(way)]
    if not whole:
        nearest = min(sorted(ways), key=lambda way: sum(label not in place for label in way))
        missing = [label for label in dict.fromkeys(nearest) if label not in place]
        raise Refusal(
            f"[standard] table has the groups {listing(theirs)}, but none for {listing(missing)}. "
            "Add them to it, or say which to use, as in "
            f'groups = {{ {_toml(missing[0])} = "its label in the standard table" }}.'
        )
    if len(whole) > 1:
        raise Refusal(
            f"[standard] table has the groups {listing(theirs)}, which fit more than one of the "
            f"group columns {listing(group_coordinates(table))}. Give its group column the name "
            "of the one that is meant, under [standard.table.columns]."
        )
    return [place[label] for label in whole[0]]


def _ways(table: xr.Dataset, standard: xr.Dataset) -> list[tuple[str, ...]]:
    """The choices of the study's columns that could stand for the standard's."""
    own = {name.casefold(): name for name in group_coordinates(table)}
    theirs = [name.casefold() for name in group_coordinates(standard)]
    if theirs and own.keys() >= set(theirs):
        return [tuple(own[name] for name in theirs)]
    choices = permutations(own.values(), max(1, len(theirs)))
    return [("group",), *islice(choices, _MOST_WAYS)]


def _renamed(table: xr.Dataset, columns: tuple[str, ...], settings: Standard) -> tuple[str, ...]:
    """Each group's label in these columns, in the standard's words."""
    rename = settings.groups
    parts = zip(*(_labels(table, name) for name in columns), strict=True)
    return tuple(
        rename.get(group, GROUP_JOINER.join(rename.get(label, label) for label in labels))
        for group, labels in zip(_labels(table, "group"), parts, strict=True)
    )


def _check_renaming(table: xr.Dataset, standard: xr.Dataset, settings: Standard) -> None:
    sides = (
        ("the study", table, settings.groups),
        ("the table", standard, settings.groups.values()),
    )
    for owner, side, named in sides:
        known = [x for name in ("group", *group_coordinates(side)) for x in _labels(side, name)]
        for label in named:
            if label not in known:
                raise Refusal(
                    f'[standard] groups names "{label}", which is no group label of {owner}. '
                    f"{suggest(label, known)}"
                )


def _labels(table: xr.Dataset, name: str) -> list[str]:
    return [str(label) for label in table[name].values]


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
