"""Values each table by lives and by amounts, on the experience and on each standard."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from decrement.config.life_table import LifeTable
from decrement.config.study import ValuesWithStandard
from decrement.config.values import Values
from decrement.datasets.table import MOST_CELLS, steps_per_year, with_name_free
from decrement.errors import Refusal, listing
from decrement.models import present_values as model
from decrement.models.arrays import Array, Integers, Mask, quotient
from decrement.models.life_table.survival import EMPTYING, last_of
from decrement.transforms.by_group import by_group
from decrement.transforms.estimator import LIVES, Use, timing_of
from decrement.transforms.forecast.variables import YEAR
from decrement.transforms.life_table import life_table
from decrement.transforms.values.hazards import (
    PHASE,
    forecast_hazards,
    hazards_of,
    life_table_hazards,
)
from decrement.transforms.values.paths import Paths
from decrement.transforms.values.standard import Replacement, StandardHazards, standard_hazards
from decrement.transforms.values.variables import VARIABLES
from decrement.transforms.variables import unlabelled, with_axis

_AXES = {"": ("age", "calendar"), "select_": ("entry_age", "duration"), "forecast_": ("age", YEAR)}
_CELLS_AT_ONCE = 200_000

# Figures by class and period, by age at entry and duration, and by class and year of the forecast.
ByPrefix = dict[str, Array]


def present_values(
    table: xr.Dataset,
    settings: Values,
    *,
    standard: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Add annuities and insurances. A table with no life tables is valued on the default ones."""
    if settings.cohort and "forecast_rate_extended" not in table:
        raise Refusal(
            "[values] cohort = true needs a forecast. Pass the table through decrement.forecast."
        )
    select = "select_q_dependent" in table
    paths = Paths.of(table, settings.cohort, select)
    _check_size(table, paths)
    uses = [LIVES, *[Use(amount=True)] * ("rate_amount" in table)]
    inputs = _inputs(table if "ex" in table else life_table(table, LifeTable()), uses, paths)
    standards = []
    if isinstance(settings, ValuesWithStandard):
        table = with_name_free(table, "basis") if settings.standard.bases else table
        standards = standard_hazards(
            table, settings.standard, standard or {}, select=select, cohort=settings.cohort
        )
    for number, each in enumerate(standards):
        for prefix, hazard in each.hazards.items():
            inputs[f"{prefix}standard_{number}"] = hazard.rename(cause=f"cause_{number}")
    bases = [each.replacement for each in standards]
    if labels := _labels_of_bases(table, [each.basis for each in bases if each.basis]):
        table = with_axis(table, "basis", labels, "standard")
    given = xr.Dataset(inputs, {"group": table["group"].variable}, table.attrs)
    step = partial(
        _add_values, settings=settings, paths=paths, uses=uses, bases=bases, labels=labels
    )
    table = by_group(table, step, given)
    if comment := _comment_on(standards):
        table["annuity_due_standard"].attrs["comment"] = comment
    return table


def _labels_of_bases(table: xr.Dataset, named: list[str]) -> list[str]:
    """The labels along `basis`: the table's own, if it was compared with several."""
    if not named or "basis" not in table.dims:
        return named
    labels = list(table["basis"].values)
    if strays := [name for name in named if name not in labels]:
        raise Refusal(
            f'The table was compared with other bases than "{strays[0]}". Give the same '
            "standard to both functions."
        )
    return labels


def _comment_on(standards: list[StandardHazards]) -> str:
    """Each remark once, with the bases that it holds for."""
    bases: dict[str, list[str]] = {}
    for each in standards:
        for line in each.remarks:
            bases.setdefault(line, []).append(each.replacement.basis)
    return "\n".join(
        f"In the values on {listing(names) if all(names) else 'the standard'}, {line}"
        for line, names in bases.items()
    )


def _check_size(table: xr.Dataset, paths: Paths) -> None:
    cells = max(each.size for each in paths.valued.values())
    if cells * table.sizes["cause"] * table.sizes["group"] > MOST_CELLS:
        raise Refusal(
            f"[values] would give more than {MOST_CELLS:,} cells, which is the limit. Use fewer "
            'groups or causes, or set calendar = "pooled" under [grid].'
        )


def _inputs(table: xr.Dataset, uses: list[Use], paths: Paths) -> dict[str, xr.DataArray]:
    """The hazards of each use, and what tells where each life table ends."""
    inputs = {name: unlabelled(table[name]) for name in ("nqx", "ex")}
    if not timing_of(table):
        inputs["share_lived"] = unlabelled(
            table["nax"] * steps_per_year(table) / table["age_width"]
        )
    for use in uses:
        name = use.name("hazard")
        inputs[name] = hazards_of(table, use) if use.amount else life_table_hazards(table)
        if "select_" in paths.valued:
            inputs[f"select_{name}"] = hazards_of(table, Use(select=True, amount=use.amount))
        if paths.cohort:
            inputs[f"forecast_{name}"] = forecast_hazards(table, use)
    return inputs


def _add_values(
    table: xr.Dataset,
    settings: Values,
    paths: Paths,
    uses: list[Use],
    bases: list[Replacement],
    labels: list[str],
) -> xr.Dataset:
    """A few groups at a time, since a path may have many more cells than the table."""
    causes = table.sizes["cause"]
    at_once = max(1, _CELLS_AT_ONCE // (len(paths.successor) * causes))
    parts = [
        _figures(table.isel(group=slice(first, first + at_once)), settings, paths, uses, bases)
        for first in range(0, table.sizes["group"], at_once)
    ]
    joined = {key: np.concatenate([part[key] for part in parts], axis=-1) for key in parts[0]}
    found: dict[str, xr.DataArray | Array] = {}
    for (name, basis), values in joined.items():
        if not basis:
            found[name] = values
        elif name not in found:
            each = [joined.get((name, label), values * np.nan) for label in labels]
            found[name] = xr.DataArray(np.array(each), dims=("basis", *VARIABLES[name].dims))
    return VARIABLES.add_to(table, **found)


def _figures(
    table: xr.Dataset, settings: Values, paths: Paths, uses: list[Use], bases: list[Replacement]
) -> dict[tuple[str, str], Array]:
    """The stage's variables for some groups, by name and basis."""
    nqx, ex = (table[name].transpose(*_AXES[""], "group").values for name in ("nqx", "ex"))
    last, closes = _ends(~np.isnan(nqx), ~np.isnan(ex).all(axis=0), paths)
    beyond = paths.beyond(last)

    def read(name: str, *axes: str) -> ByPrefix:
        return {
            prefix: table[prefix + name].transpose(*_AXES[prefix], *axes, "group").values
            for prefix in paths.valued
        }

    def value(hazards: ByPrefix, factor: Array | None = None) -> model.PresentValues:
        by_step = paths.by_step(_with_forecast(hazards), last, closes)
        if factor is not None:
            by_step[:, : paths.periods] *= factor[:, :, None, None]
        hazard = paths.in_cells(by_step, hazards.get("select_"), np.nan)
        values = model.present_values(
            hazard,
            paths.successor,
            beyond,
            **{key: getattr(settings, key) for key in Values.model_fields if key != "cohort"},
            steps_per_year=steps_per_year(table),
        )
        # A cell with no rate has no value, be it only a first payment that needs none.
        unknown = np.isnan(hazard[:, 0]).any(axis=1)
        return values._replace(annuity=np.where(unknown, np.nan, values.annuity))

    # The ages after a table's last class are no part of it.
    after = closes & (np.arange(len(nqx))[:, None, None] > last)
    outside = {"": after[:, : paths.periods], "forecast_": after[:, paths.periods :]}
    found = {}

    def store(name: str, values: Array, basis: str = "", hidden: Mapping = outside) -> None:
        for prefix, cells in paths.valued.items():
            own, where = values[cells], hidden.get(prefix, np.zeros(1, bool))
            where = where[..., None, :] if values.ndim == 3 else where
            found[prefix + name, basis] = np.where(where, np.nan, own)

    for use in uses:
        hazards, factor = read(use.name("hazard"), PHASE, "cause"), None
        if use == LIVES and "share_lived" in table:
            lived = table["share_lived"].transpose(*_AXES[""], "group").values
            factor = paths.within_classes(nqx, lived)
        own = value(hazards, factor)
        store(use.name("annuity_due"), own.annuity)
        if settings.term:
            store(use.name("pure_endowment"), own.endowment)
        if use == LIVES:
            store("annuity_share_beyond", quotient(own.marked_annuity, own.annuity))
        store(use.name("insurance"), own.insurance)
        for number, basis in enumerate(bases):
            given = read(f"standard_{number}", f"cause_{number}")
            other = value({key: basis.applied(hazards[key], given[key]) for key in hazards}, factor)
            lacking = {
                key: np.logical_and.reduce(np.isnan(each), axis=-2) for key, each in given.items()
            }
            hidden = {
                key: each[:, :, None] if key == "select_" else each | outside[key]
                for key, each in lacking.items()
            }
            for name, values in (
                (use.name("annuity_due", "_standard"), other.annuity),
                (use.name("annuity_ratio"), quotient(own.annuity, other.annuity)),
                (use.name("insurance", "_standard"), other.insurance),
            ):
                store(name, values, basis.basis, hidden)
    return found


def _ends(inside: Mask, closes: Mask, paths: Paths) -> tuple[Integers, Mask]:
    """Each table's last class and whether it closes there. A forecast has every class."""
    last = np.where(closes, last_of(inside).argmax(axis=0), len(inside) - 1)
    ahead = ((0, len(paths.starts) - paths.periods), (0, 0))
    return np.pad(last, ahead, constant_values=len(inside) - 1), np.pad(
        closes, ahead, constant_values=True
    )


def _with_forecast(hazards: ByPrefix) -> Array:
    """The periods and then the forecast's years. An age that all leave stays one."""
    if "forecast_" not in hazards:
        return hazards[""]
    latest = hazards[""][:, -1:]
    during = latest[:, :, 1:2].sum(axis=3, keepdims=True)
    certain = (np.round(during) >= EMPTYING) & ~np.isnan(hazards["forecast_"])
    return np.concatenate([hazards[""], np.where(certain, latest, hazards["forecast_"])], axis=1)
