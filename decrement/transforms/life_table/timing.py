"""When in the year the lives of a table with `timing` leave, and who was at risk then."""

import numpy as np
import xarray as xr

from decrement.datasets.table import kind_of
from decrement.models.arrays import Array
from decrement.models.life_table.phases import Phases
from decrement.transforms.estimator import LIVES, competition_of, timing_of
from decrement.transforms.rates import across_causes, per
from decrement.transforms.variables import require_variables

LEAVING = ("leaving at start", "leaving during", "leaving at end")
_AT_RISK = ("lives at start", "lives at end")


def phase_inputs(table: xr.Dataset) -> dict[str, xr.DataArray]:
    """The dependent probabilities parted among the phases of a step, and the lives at its ends."""
    if not (settings := timing_of(table)):
        return {}
    require_variables(table, "[life_table]", "q_dependent")
    model, dependent = competition_of(table, settings), _dependent(table)
    chance = force = xr.zeros_like(dependent)
    found = {}
    if kind_of(table) != "probabilities":
        seen = LIVES.experience(table, settings)
        chance, force = (
            table.get("q_instant_graduated", seen.chance).fillna(seen.chance),
            table.get("rate_during_graduated", seen.force).fillna(seen.force),
        )
        for name, causes in zip(_AT_RISK, (model.at_start, model.at_end), strict=True):
            found[name] = seen.at_risk.isel(cause=int(causes.argmax()), drop=True) * causes.any()
    leaving = across_causes(model.by_phase, dependent, chance, force, results=3)
    found |= dict(zip(LEAVING, leaving, strict=True))
    return {name: each.transpose("age", "calendar", ..., "group") for name, each in found.items()}


def _dependent(table: xr.Dataset) -> xr.DataArray:
    """Graduated where any cause is. The others share the rest as their crude figures do."""
    crude = table["q_dependent"]
    if "q_total_graduated" not in table:
        return crude
    graduated, total = table["q_dependent_graduated"], table["q_total_graduated"]
    others = crude.fillna(table["q_independent"]).where(graduated.isnull()).fillna(0)
    rest = (total - graduated.sum("cause")).clip(min=0)
    filled = graduated.fillna(rest * per(others, others.sum("cause")).fillna(0))
    return filled.where(total.notnull(), crude)


def phases_of(inputs: xr.Dataset) -> Phases | None:
    """The phases of each cell, from what `phase_inputs` gave."""
    if LEAVING[0] not in inputs:
        return None
    return Phases.of(np.array([inputs[name].values for name in LEAVING]))


def exposed_by_phase(inputs: xr.Dataset) -> Array:
    """The lives at the start of the year, the exposure through it, and the lives at its end."""
    return np.array([inputs[name].values for name in (_AT_RISK[0], "exposure", _AT_RISK[1])])
