"""The standard's rates, to which `method = "standard"` fits a ratio."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from decrement.config.graduate import Graduate
from decrement.config.study import GraduateByStandard
from decrement.datasets.table import ALL, last_reported_age, scale_of
from decrement.datasets.totals import totals_of
from decrement.errors import Refusal, listing
from decrement.models.arrays import Integers
from decrement.models.graduation.counts import rates_with_events
from decrement.transforms.by_group import apply_lazily
from decrement.transforms.graduate.plan import PartPlan, Plan
from decrement.transforms.matching import Groups, labels_of, require_label
from decrement.transforms.standard.basis import ExpectedRates, expected_rates
from decrement.transforms.standard.cells import axis_of, rates_in_cells, select_forces
from decrement.transforms.standard.own_total import OwnTotal

# The basis of each cause that is graduated by one.
Standards = dict[str, ExpectedRates | OwnTotal]
_KEY = '[graduate] method = "standard"'
# A chance of 1 has no finite force.
_NEARLY_ALL = 0.999


def standards_of(table: xr.Dataset, settings: Graduate, tables: Mapping[str, Any]) -> Standards:
    """The basis that each cause names, or else the one that covers it."""
    causes = labels_of(table, "cause")
    wanting = {cause: keys for cause in causes if (keys := settings.for_cause(cause)).uses_standard}
    if not wanting:
        return {}
    if not isinstance(settings, GraduateByStandard):
        raise Refusal(f"{_KEY} needs a standard. Name one as table under [standard].")
    bases: Standards = {
        name: OwnTotal.of(table, name, keys)
        if keys.own_total
        else expected_rates(
            name, keys, {**tables, **tables.get("bases", {}).get(name, {})}, axis_of(table)
        )
        for name, keys in settings.standard.each_basis().items()
    }
    chosen = {
        cause: _basis_for(cause, keys.basis, bases, causes) for cause, keys in wanting.items()
    }
    for rates in chosen.values():
        if isinstance(rates, ExpectedRates):
            rates.require_labels(Groups.of(table))
    return chosen


def _basis_for(
    cause: str, named: str | None, bases: Standards, causes: list[str]
) -> ExpectedRates | OwnTotal:
    if named is not None:
        require_label(named, list(bases), "[graduate] basis", "a basis under [standard.bases]")
        bases = {named: bases[named]}

    def covers(rates: ExpectedRates | OwnTotal) -> bool:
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


def dominant_groups(table: xr.Dataset, settings: Graduate) -> list[str]:
    """The groups that borrow the shape of a total of whose exposure they are over half."""
    if not isinstance(settings, GraduateByStandard):
        return []
    named = {settings.for_cause(cause).basis for cause in labels_of(table, "cause")}
    exposure, found = (
        table["exposure"].sum(["age", "calendar"]),
        np.zeros(table.sizes["group"], bool),
    )
    for name, keys in settings.standard.each_basis().items():
        if keys.own_total and named & {name, None}:
            _, total = OwnTotal.of(table, name, keys).sums(table, exposure, exposure)
            found |= (exposure > total / 2).values
    return list(table["group"].values[found & ~totals_of(table)])


def is_for_select_only(table: xr.Dataset, rates: ExpectedRates | OwnTotal) -> bool:
    """Whether the basis has rates for the table's select period, and none for the years after."""
    if isinstance(rates, OwnTotal):
        return False
    return "select_events" in table and bool(_unknown_clocks(table, rates))


def _unknown_clocks(table: xr.Dataset, rates: ExpectedRates) -> set[str]:
    if rates.select and rates.ultimate and scale_of(table) == "age":
        rates = replace(rates, select=None)
    return rates.clocks - {scale_of(table), "calendar"}


def standard_rates(
    table: xr.Dataset, plan: Plan, standards: Standards, lives: tuple[xr.DataArray, xr.DataArray]
) -> xr.DataArray | None:
    """The standard's forces on the plan's cells, for each part of a cause that is fitted to one.

    `lives` has the events of each part, and what was exposed to them.
    """
    parts = {place: each for place, each in plan.parts.items() if each.keys.method == "standard"}
    if not parts:
        return None
    sizes = {"fitted_age": plan.ages, "calendar": len(plan.time), "group": table.sizes["group"]}
    forces = [xr.Variable((), np.nan)] * plan.size
    for place, part in parts.items():
        if isinstance(rates := standards[part.cause], OwnTotal):
            sums = rates.sums(table, *(each.isel(cause=place) for each in lives))
            forces[place] = _forces_of_total(table, plan, part, *sums).variable
        else:
            forces[place] = xr.Variable(list(sizes), _forces_of_basis(table, plan, part, rates))
    found = xr.DataArray(xr.Variable.concat([each.set_dims(sizes) for each in forces], "cause"))
    return found.chunk(fitted_age=-1, calendar=-1, cause=-1) if found.chunks else found


def _forces_of_basis(table: xr.Dataset, plan: Plan, part: PartPlan, rates: ExpectedRates) -> Any:
    """A basis's forces on age, period and group. A total weighs its parts' by their exposure."""
    if not part.select and _unknown_clocks(table, rates):
        raise Refusal(
            f"{_KEY} needs a standard by {scale_of(table)}, as the table is, but "
            f"{rates.key('table')} goes by another clock. Change scale or set select_period "
            "under [time], or choose another method."
        )
    own = [ALL if rates.causes == [ALL] else part.cause]
    try:
        if part.select:
            return select_forces(table, rates, own).data[:, :, 0]
        cells = table[["events", "exposure"]].isel(age=_classes(table.sizes["age"], plan))
        cells = cells.assign_coords(age=plan.lower, age_width=("age", plan.width))
        given = np.zeros(plan.ages, bool)
        given[part.given] = True
        return rates_in_cells(cells, rates, own, given)[0].data[:, :, 0]
    except Refusal as error:
        raise Refusal(
            f"{error} {_KEY} needs a rate at each age that it gives, which ages and "
            "extrapolate_to under [graduate] choose."
        ) from error


def _classes(count: int, plan: Plan) -> Integers:
    """The class, among the table's, of each of the plan's ages."""
    return np.minimum(np.arange(plan.ages), count - 1)


def _forces_of_total(
    table: xr.Dataset, plan: Plan, part: PartPlan, events: xr.DataArray, exposure: xr.DataArray
) -> xr.DataArray:
    """The total's crude forces. The ages within an open class all have that of the class."""
    keys, ages = part.keys, table["age"].values
    added = ages[(ages > last_reported_age(table)) & (ages <= (keys.extrapolate_to or 0))]
    if (
        added.size
        and not part.select
        and (keys.old_age_law == "none" or keys.old_age_from > added[0])
    ):
        raise Refusal(
            f"{_KEY} has no rates to extrapolate by, since own_total ends where the table does. "
            f"Take extrapolate_to out, or set old_age_law with old_age_from = {added[0]} or less."
        )
    rate = apply_lazily(rates_with_events, events, exposure, takes=["age"], gives=["age"])
    if part.instants:
        rate = xr.DataArray(-np.log1p(-rate.clip(max=_NEARLY_ALL)) * part.instants)
    return rate.isel(age=_classes(rate.sizes["age"], plan)).rename(age="fitted_age")
