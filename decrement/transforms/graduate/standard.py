"""The standard's rates, to which `method = "standard"` fits a ratio."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from decrement.config.graduate import Graduate
from decrement.config.study import GraduateByStandard
from decrement.datasets.table import ALL, scale_of
from decrement.errors import Refusal, listing
from decrement.transforms.graduate.plan import Plan
from decrement.transforms.matching import Groups, labels_of, require_label
from decrement.transforms.standard.basis import ExpectedRates, expected_rates
from decrement.transforms.standard.cells import axis_of, rates_in_cells, select_forces

# The basis of each cause that is graduated by one.
Standards = dict[str, ExpectedRates]
_KEY = '[graduate] method = "standard"'


def standards_of(table: xr.Dataset, settings: Graduate, tables: Mapping[str, Any]) -> Standards:
    """The basis that each cause names, or else the one that covers it."""
    causes = labels_of(table, "cause")
    wanting = {cause: keys for cause in causes if (keys := settings.for_cause(cause)).uses_standard}
    if not wanting:
        return {}
    if not isinstance(settings, GraduateByStandard):
        raise Refusal(f"{_KEY} needs a standard. Name one as table under [standard].")
    bases = {
        name: expected_rates(
            name, keys, {**tables, **tables.get("bases", {}).get(name, {})}, axis_of(table)
        )
        for name, keys in settings.standard.each_basis().items()
    }
    chosen = {
        cause: _basis_for(cause, keys.basis, bases, causes) for cause, keys in wanting.items()
    }
    for rates in chosen.values():
        rates.require_labels(Groups.of(table))
    return chosen


def _basis_for(
    cause: str, named: str | None, bases: dict[str, ExpectedRates], causes: list[str]
) -> ExpectedRates:
    if named is not None:
        require_label(named, list(bases), "[graduate] basis", "a basis under [standard.bases]")
        bases = {named: bases[named]}

    def covers(rates: ExpectedRates) -> bool:
        listed = None if named else rates.settings.causes
        if rates.causes != [ALL]:
            return cause in rates.causes
        return cause in listed if listed else bool(named) or len(causes) == 1

    covering = [name for name, rates in bases.items() if covers(rates)]
    section = f"[graduate.causes.{cause}]"
    if not covering:
        raise Refusal(
            f'{_KEY} finds no standard for "{cause}". Give that cause another method under '
            f"{section}, or a table under [standard] that has it or lists it as causes."
        )
    if len(covering) > 1:
        raise Refusal(
            f'{_KEY} finds several standards for "{cause}": {listing(covering)}. Name one under '
            f'[graduate] or {section}, as in basis = "{covering[0]}".'
        )
    return bases[covering[0]]


def is_for_select_only(table: xr.Dataset, rates: ExpectedRates) -> bool:
    """Whether the basis has rates for the table's select period, and none for the years after."""
    return "select_events" in table and bool(_unknown_clocks(table, rates))


def _unknown_clocks(table: xr.Dataset, rates: ExpectedRates) -> set[str]:
    if rates.select and rates.ultimate and scale_of(table) == "age":
        rates = replace(rates, select=None)
    return rates.clocks - {scale_of(table), "calendar"}


def standard_rates(table: xr.Dataset, plan: Plan, standards: Standards) -> xr.DataArray | None:
    """The standard's forces on the plan's cells, for each part of a cause that is fitted to one."""
    parts = {place: each for place, each in plan.parts.items() if each.keys.method == "standard"}
    if not parts:
        return None
    forces = np.full((plan.ages, len(plan.time), plan.size, table.sizes["group"]), np.nan)
    cells = table.drop_dims("age").assign_coords(age=plan.lower, age_width=("age", plan.width))
    for place, part in parts.items():
        rates = standards[part.cause]
        own = [ALL if rates.causes == [ALL] else part.cause]
        given = np.zeros(plan.ages, bool)
        given[part.given] = True
        if not part.select and _unknown_clocks(table, rates):
            raise Refusal(
                f"{_KEY} needs a standard by {scale_of(table)}, as the table is, but "
                f"{rates.key('table')} goes by another clock. Change scale or set select_period "
                "under [time], or choose another method."
            )
        try:
            if part.select:
                found = select_forces(table, rates, own)
            else:
                found, _ = rates_in_cells(cells, rates, own, given)
        except Refusal as error:
            raise Refusal(
                f"{error} {_KEY} needs a rate at each age that it gives, which ages and "
                "extrapolate_to under [graduate] choose."
            ) from error
        forces[:, :, place] = found.values[:, :, 0]
    return xr.DataArray(forces, dims=("fitted_age", "calendar", "cause", "group"))
