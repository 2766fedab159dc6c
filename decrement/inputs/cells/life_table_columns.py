"""The columns `lx`, `nqx` and `ex` of a published life table, as chances within one year."""

from dataclasses import replace

import numpy as np

from decrement.config.input import TableSource
from decrement.errors import Refusal
from decrement.inputs.cells.arrays import CellArrays
from decrement.inputs.cells.long_table import OVER_CLASS, FigureRoles, ParsedFiles
from decrement.models.arrays import Array, quotient


def with_life_table_roles(roles: FigureRoles, source: TableSource) -> FigureRoles:
    """The roles, and those of a life table that the source lists. These are by age alone."""
    listed = source.listed_roles()
    over_class = [role for role in OVER_CLASS if role in listed]
    optional = ["ax"] * bool(over_class) + ["ex"] * ("ex" in listed)
    if not optional:
        return roles
    return replace(
        roles,
        one_of=(*roles.one_of, *over_class),
        optional=tuple(dict.fromkeys([*roles.optional, *optional])),
        clocks=(),
    )


def convert_life_table(arrays: CellArrays) -> None:
    """Put `q_independent` in the place of `lx` or `nqx`, and close the last class by `ex`."""
    cubes, parsed, role = arrays.cubes, arrays.rows.parsed, arrays.rows.by_cause
    if role not in OVER_CLASS and "ex" not in cubes:
        return
    if len(arrays.codes.labels.texts) > 1:
        raise Refusal(
            f"{arrays.rows.location(0)}: lx, nqx and ex are for all causes together, but the "
            "table has several. Pick one with only, or give each cause's rate."
        )
    width = arrays.placement.ages.width
    # Without the unstated age and the censored. It is a view, so the cube changes with it.
    figures = cubes[role][:-1, ..., 0]
    ex = cubes.pop("ex")[-2] if "ex" in cubes else np.full(figures.shape[1:], np.nan)
    closes = ex > 0
    if np.isfinite(width[-1]) and closes.all():
        width[-1] = np.inf
        parsed.note("The last class is read as open, since ex closes the table there.")
    if role in OVER_CLASS:
        nqx = figures if role == "nqx" else _from_survivors(figures, width)
        figures[:] = _within_a_year(nqx, width, cubes, parsed)
        cubes["q_independent"] = cubes.pop(role)
    if np.isinf(width[-1]):
        rate = 1 / ex[closes]
        figures[-1][closes] = rate if role == "rate" else -np.expm1(-rate)
    elif "ex" in arrays.rows.values:
        parsed.warn("ex is not used, since some years or groups have none at the last age.")


def _from_survivors(lx: Array, width: Array) -> Array:
    """Nobody outlives an open class. Who outlives a closed last one is not known."""
    beyond = np.full_like(lx[:1], 0 if np.isinf(width[-1]) else np.nan)
    return np.where(lx > 0, quotient(lx - np.concatenate([lx[1:], beyond]), lx), np.nan)


def _within_a_year(nqx: Array, width: Array, cubes: dict[str, Array], parsed: ParsedFiles) -> Array:
    """The yearly chance whose force, with any `ax`, gives `nqx` back in a life table."""
    years = np.where(np.isfinite(width), width, 1)[:, None, None]
    q = np.where(years == 1, nqx, 1 - (1 - nqx) ** (1 / years))
    if (years > 1).any():
        parsed.note("The chances over each class are turned into chances within one year.")
    if "ax" not in cubes:
        return q
    ax = cubes["ax"][:-1]
    if (~np.isnan(ax[width == 1])).any():
        ax[width == 1] = np.nan
        parsed.note("ax is not used in single years, where it would alter the published chances.")
    rate = quotient(nqx, years - (years - ax) * nqx)
    return np.where((years > 1) & (nqx < 1) & ~np.isnan(ax), -np.expm1(-rate), q)
