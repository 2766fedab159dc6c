"""Applies each variable's rule of suppression."""

from dataclasses import replace

import xarray as xr

from decrement.config.publish import Publish
from decrement.datasets.flags import Flag, with_flag
from decrement.datasets.table import kind_of
from decrement.transforms.disclosure.rules import (
    BY_NAME,
    RULES,
    SmallCounts,
    anywhere,
    classes_from,
)

_SELECT = "select_"
_SPLITTER = 2.0**17 + 1


def suppress(table: xr.Dataset, settings: Publish) -> xr.Dataset:
    """The table with counts above 0 and below `suppress_below` missing, and all that shows them.

    A variable with no rule is withheld whole as soon as any count is.
    """
    if settings.suppress_below is None or kind_of(table) == "probabilities":
        return table
    small = SmallCounts(table, settings.suppress_below, settings.suppress_graduated)
    select = replace(small, prefix=_SELECT)
    masks: dict[object, xr.DataArray | None] = {}
    shown = {}
    for name in map(str, table.data_vars):
        rule, values = RULES.get(name, anywhere), table.variables[name]
        if rule is classes_from:
            values = _coarsened(values, small.classes.variable.any("age"))
        counts = select if name.startswith(_SELECT) else small
        shared = name if rule in BY_NAME else (rule, counts.prefix)
        if shared not in masks:
            masks[shared] = rule(counts, name)
        if (withheld := masks[shared]) is not None:
            shown[name] = _without(values, withheld.variable)
    return _flagged(table.assign(shown), small)


def _coarsened(values: xr.Variable, where: xr.Variable) -> xr.Variable:
    """The values rounded to 36 bits, some 11 digits, by Veltkamp's splitting.

    Figures at older ages are computed through the survivors, so their last bits depend on a
    withheld count. A reader could try each count in turn until those bits match.
    """
    scaled = values * _SPLITTER
    return values.copy(data=values.where(~where, scaled - (scaled - values)).data)


def _without(values: xr.Variable, withheld: xr.Variable) -> xr.Variable:
    # Bare variables, since aligning their labels would take longer than all the rest.
    withheld = withheld.any([dim for dim in withheld.dims if dim not in values.dims])
    return values.copy(data=values.where(~withheld).data)


def _flagged(table: xr.Dataset, small: SmallCounts) -> xr.Dataset:
    table = with_flag(table, Flag.SUPPRESSED, small.events | small.of("events_away"))
    if "rate_graduated" in table:
        fitted = small.events & table["rate_graduated"].notnull()
        table = with_flag(table, Flag.FITTED_TO_SUPPRESSED, fitted)
    if "nmx" in table:
        fitted = small.events & small.smoothed & table["nmx"].notnull()
        table = with_flag(table, Flag.FITTED_TO_SUPPRESSED, fitted)
        table = with_flag(table, Flag.LIFE_TABLE_SUPPRESSED, small.classes)
    return table
