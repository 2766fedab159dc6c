"""Survival and cumulative incidence by cause, as far as the lives were followed."""

import numpy as np
import xarray as xr

from decrement.datasets.table import kind_of
from decrement.models.arrays import Array, Mask, quotient
from decrement.models.life_table import incidence
from decrement.models.life_table.phases import Phases
from decrement.models.life_table.survival import EMPTYING, along_age
from decrement.transforms.life_table.rates import Rates
from decrement.transforms.life_table.timing import exposed_by_phase
from decrement.transforms.life_table.variables import VARIABLES


def add_incidence(
    table: xr.Dataset, rates: Rates, phases: Phases | None, followed: Mask
) -> xr.Dataset:
    """The table with both at the end of each class, and their limits if it has events.

    A last class that the life table takes as open keeps its own width here.
    """
    width = along_age(table["age_width"].values, followed)
    for_ever = followed & (np.isinf(width) | rates.certain)
    curve = rates.survival(table, followed, for_ever)
    hazard = np.where(followed & rates.certain, np.inf, curve.hazard)
    survival, by_cause = incidence.incidence(hazard, rates.share)
    table = VARIABLES.add_to(table, survival=survival, cumulative_incidence=by_cause)
    if kind_of(table) == "probabilities":
        return table

    exposure, n = table["exposure"].values, np.where(np.isinf(width), 1, width)
    if phases is None:
        events = rates.total * exposure
        variance = np.where(hazard == 0, 0, quotient(np.where(for_ever, 0, hazard) ** 2, events))
        parts = hazard[None], rates.share[None], variance[None], events[None]
        lives = exposure / n
    else:
        exposed = exposed_by_phase(table)
        chance = -np.expm1(-phases.hazard)
        events = exposed * np.array([chance[0], phases.hazard[1], chance[2]])
        # The phases of a wide class are taken in turn, each for all its years.
        spans = np.where(np.isinf(width), quotient(EMPTYING, phases.hazard.sum(axis=0)), n)
        parts = spans * phases.hazard, phases.share, n**2 * phases.variance(exposed), events
        if np.isinf(width[-1]):
            parts[0][:, -1], parts[1][:, -1] = parts[0][:, -1].sum(axis=0), rates.share[-1]
            parts[2][:, -1], parts[3][:, -1] = 0, events[:, -1].sum(axis=0)
        lives = np.nan_to_num(exposed).max(axis=0) / n
    of_survival, of_causes = incidence.variances(*(_in_turn(each, followed) for each in parts))
    ends = slice(len(parts[0]) - 1, None, len(parts[0]))
    lives = _equivalent_lives(lives, curve.lx, followed)
    lower, upper = incidence.limits(by_cause, of_causes[ends], lives[:, :, None])
    fewest, most = incidence.limits(1 - survival, of_survival[ends], lives)
    # Nobody outlives an open class, however few were seen in it.
    known = np.isinf(width) & followed
    return VARIABLES.add_to(
        table,
        survival_lower=1 - most,
        survival_upper=np.where(known, 0, 1 - fewest),
        cumulative_incidence_lower=lower,
        cumulative_incidence_upper=upper,
    )


def _in_turn(by_phase: Array, followed: Mask) -> Array:
    """The phases as classes of their own, with 0 outside the table."""
    inside = followed if by_phase.ndim == followed.ndim + 1 else followed[:, :, None]
    return np.where(inside, by_phase, 0).swapaxes(0, 1).reshape(-1, *by_phase.shape[2:])


def _equivalent_lives(at_risk: Array, reaching: Array, followed: Mask) -> Array:
    """The size of a cohort with no censoring in which one event would weigh as much, on average."""
    weight = np.where(followed, quotient(reaching, at_risk), 0)
    return quotient(np.cumsum(followed, axis=0), np.cumsum(weight, axis=0))
