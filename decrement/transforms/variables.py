"""What the stages share in declaring their variables, and in asking for those of others."""

from dataclasses import replace

import xarray as xr

from decrement.datasets.table import kind_of
from decrement.datasets.variables import Variable
from decrement.errors import Refusal


def with_limits(name: str, variable: Variable, subject: str = "") -> dict[str, Variable]:
    """A variable and its 95% limits. Their descriptions call it `subject`, or by its name."""
    return {name: variable} | {
        f"{name}_{end}": replace(variable, long_name=f"{end} 95% limit of {subject or name}")
        for end in ("lower", "upper")
    }


def require_variables(table: xr.Dataset, key: str, *names: str) -> None:
    """Refuse a table that lacks what `key` needs of its kind of input, beyond `Stage.needs`."""
    if missing := [name for name in names if name not in table]:
        raise Refusal(
            f"{key} needs {' and '.join(missing)} in a table of {kind_of(table)}. "
            "Start from the table with all its variables."
        )
