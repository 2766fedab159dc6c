"""Applies each variable's rule of suppression."""

import xarray as xr

from decrement.config.publish import Publish
from decrement.datasets.flags import Flag, with_flag
from decrement.transforms.suppress.reach import SmallCounts, anywhere
from decrement.transforms.suppress.rules import RULES


def suppress(table: xr.Dataset, settings: Publish) -> xr.Dataset:
    """The table with counts above 0 and below `suppress_below` missing, and all that shows them.

    A variable with no rule is withheld whole as soon as any count is.
    """
    if settings.suppress_below is None or "events" not in table:
        return table
    small = SmallCounts(table, settings.suppress_below, settings.suppress_graduated)
    shown = {}
    for name, values in table.data_vars.items():
        withheld = RULES.get(str(name), anywhere)(small, str(name))
        if withheld is not None:
            withheld = withheld.any([dim for dim in withheld.dims if dim not in values.dims])
            blank = "" if values.dtype.kind in "OUT" else float("nan")
            shown[name] = values.copy(data=values.where(~withheld, blank).data)
    table = with_flag(table.assign(shown), Flag.SUPPRESSED, small.main)
    if "rate_graduated" in table:
        exposed = small.main & table["rate_graduated"].notnull()
        table = with_flag(table, Flag.FITTED_TO_SUPPRESSED, exposed)
    return table
