"""The hazards of each standard, to stand in for those of the causes that it is compared with."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from decrement.config.standard import Standard
from decrement.datasets.labels import number_ranges
from decrement.datasets.table import axis_name, scale_of, steps_per_year
from decrement.errors import Refusal, listing
from decrement.models.arrays import Array, Mask, quotient
from decrement.models.competition import CERTAIN_FORCE
from decrement.models.life_table.survival import EMPTYING
from decrement.transforms.by_group import apply_lazily
from decrement.transforms.estimator import LIVES, Use, timing_of
from decrement.transforms.forecast.variables import YEAR
from decrement.transforms.matching import ABSENT, Groups, labels_of
from decrement.transforms.rates import per
from decrement.transforms.standard.basis import Compared, ExpectedRates, expected_rates
from decrement.transforms.standard.cells import axis_of, rates_in_cells, select_forces
from decrement.transforms.totals.stage import without_totals
from decrement.transforms.values.hazards import PHASE, hazards_of
from decrement.transforms.variables import unlabelled

_PHASES = {"start": 0, "end": 2}
_DURING = 1


@dataclass(frozen=True)
class Replacement:
    """Which of the study's causes give way to each cause of a standard."""

    basis: str
    causes: list[Mask]
    phases: Mask
    """By phase and cause: where a cause is taken to act if the experience does not show it."""

    def applied(self, hazard: Array, standard: Array) -> Array:
        """The hazards, with the standard's wherever it has one.

        A figure of the standard is parted among its causes and phases as the experience is.
        """
        for place, causes in enumerate(self.causes):
            own = np.where(causes[:, None], hazard, 0)
            share = quotient(own, own.sum(axis=(-3, -2), keepdims=True))
            even = (self.phases & causes)[..., None] / causes.sum()
            given = standard[..., None, place : place + 1, :]
            parted = given * np.where(np.isnan(share), even, share)
            hazard = np.where(causes[:, None] & ~np.isnan(given), parted, hazard)
        return hazard


@dataclass(frozen=True)
class StandardHazards:
    """One basis's hazards in a step, by its own causes; missing where it has none."""

    replacement: Replacement
    hazards: dict[str, xr.DataArray]
    """Under the prefix of each table of values."""
    remarks: list[str]


def standard_hazards(
    table: xr.Dataset,
    settings: Standard,
    tables: Mapping[str, Any],
    *,
    select: bool,
    cohort: bool,
) -> list[StandardHazards]:
    """Those of each basis that has a table. `tables` are nested as the keys of `settings` are."""
    found = []
    for name, keys in settings.each_basis().items():
        if keys.table is not None:
            own = {**tables, **tables.get("bases", {}).get(name, {})}
            rates = expected_rates(name, keys, own, axis_of(table))
            rates.require_labels(Groups.of(without_totals(table)))
            found.append(_of_basis(table, rates, select, cohort))
    return found


def _of_basis(
    table: xr.Dataset, rates: ExpectedRates, select: bool, cohort: bool
) -> StandardHazards:
    causes = labels_of(table, "cause")
    compared = rates.compared(causes)
    timing = settings.timing if (settings := timing_of(table)) else {}
    masks = [np.isin(causes, own) for own in compared.values()]
    phase = [_PHASES.get(timing.get(cause, ""), _DURING) for cause in causes]
    remarks = []
    if others := [c for c, used in zip(causes, np.any(masks, axis=0), strict=True) if not used]:
        remarks.append(f"the experience's own rates are kept for {listing(others)}.")

    def looked_up(use: Use, lookup: Callable[[], xr.DataArray]) -> tuple[xr.DataArray, bool]:
        """The standard's own rates if the cells tell them; else those of the expected events."""
        try:
            return _in_a_step(lookup(), table, rates), True
        except Refusal:
            if use.name("expected_events_total") not in table:
                raise
        remarks.append(
            f"the {'select ' * use.select}rates are the expected events over those exposed, so "
            "they hold for the study's own mix of lives. A cell with none keeps the experience's."
        )
        return _from_expected(table, rates, compared, use, timing), False

    ages = _ages_covered(table, rates)
    main, exact = looked_up(Use(), lambda: rates_in_cells(table, rates, list(compared), ages)[0])
    if exact and not ages.all():
        remarks.append(
            f"there is no rate at {axis_name(table)} "
            f"{number_ranges(table['age'].values[~ages])}, so the experience's is kept there."
        )
    if exact and timing and steps_per_year(table) > 1:
        main = main * _shape_of_the_year(table, compared, timing)
    hazards = {"": main}
    if select:
        hazards["select_"] = looked_up(
            Use(select=True), lambda: select_forces(table, rates, list(compared))
        )[0]
    if cohort:
        last = np.full(table.sizes[YEAR], -1)
        ahead, held = main.isel(calendar=last), "calendar" in rates.clocks
        if held and exact:
            years = table[["exposure"] if "exposure" in table else ["rate"]].isel(calendar=last)
            years = years.assign_coords(
                calendar=table[YEAR].values, calendar_width=("calendar", -last)
            )
            with suppress(Refusal):
                forces, _ = rates_in_cells(years, rates, list(compared), ages)
                ahead, held = _in_a_step(forces, table, rates), False
        if held:
            remarks.append("the rates of the last period are held in later years.")
        hazards["forecast_"] = ahead.rename(calendar=YEAR)
    replacement = Replacement(rates.name, masks, np.arange(3)[:, None] == np.array(phase))
    return StandardHazards(replacement, hazards, remarks)


def _shape_of_the_year(
    table: xr.Dataset, compared: Compared, timing: Mapping[str, str]
) -> xr.DataArray:
    """Each step's hazard over its year's mean, for the timed causes; else 1.

    A standard's figure is for a whole year, and only the experience shows at which of the year's
    instants such a cause acts.
    """
    age, width, steps = table["age"].values, table["age_width"].values, steps_per_year(table)
    year = age // steps
    within = age + width <= (year + 1) * steps
    weights = np.where((year[:, None] == year) & within & within[:, None], width, 0)
    weights = quotient(weights, weights.sum(axis=1, keepdims=True))
    hazard, causes = hazards_of(table, LIVES).sum(PHASE), labels_of(table, "cause")
    shapes = []
    for own in compared.values():
        seen = hazard.isel(cause=np.flatnonzero(np.isin(causes, own))).sum("cause")
        mean = apply_lazily(lambda each: each @ weights.T, seen, takes=["age"], gives=["age"])
        is_timed = bool(timing.keys() & own)
        shapes.append(per(seen, mean).fillna(1) if is_timed else xr.ones_like(seen))
    return xr.concat(shapes, "cause")


def _ages_covered(table: xr.Dataset, rates: ExpectedRates) -> Mask:
    """The classes that lie within the standard; all of them if it goes by another clock."""
    age, width = table["age"].values, table["age_width"].values
    last = age + np.where(np.isinf(width), 0, width - 1).astype(np.int64)
    covered = np.ones(len(age), bool)
    if classes := rates.own_classes.get(scale_of(table)):
        for edge in (age, last):
            covered &= classes.places(edge // steps_per_year(table)) != ABSENT
    return covered if covered.any() else ~covered


def _in_a_step(force: xr.DataArray, table: xr.Dataset, rates: ExpectedRates) -> xr.DataArray:
    """A probability of 1 closes the standard."""
    certain = (abs(force - CERTAIN_FORCE) < 1e-12) & rates.are_probabilities
    return unlabelled((force / steps_per_year(table)).where(~certain, EMPTYING))


def _from_expected(
    table: xr.Dataset, rates: ExpectedRates, compared: Compared, use: Use, timing: Mapping[str, str]
) -> xr.DataArray:
    """The hazards that would give the expected events, from those exposed to each."""
    own = table.sel(basis=rates.name, drop=True) if "basis" in table.dims else table
    exposure, steps = table[use.name("exposure")], steps_per_year(table)
    found = []
    for causes in compared.values():
        expected = own[use.name("expected_events_total")]
        if len(compared) > 1:
            expected = own[use.name("expected_events")].sel(cause=causes[0], drop=True)
        timings = {timing.get(cause) for cause in causes}
        if rates.runs_on(timings):
            events = table[use.name("events")].sel(cause=causes).sum("cause")
            hazard = _hazard_of(per(expected, exposure + events / 2)) / steps
        elif timings != {None} and (settings := timing_of(table)):
            at_risk = use.experience(table, settings).at_risk.sel(cause=causes[0], drop=True)
            hazard = _hazard_of(per(expected, at_risk))
        else:
            hazard = per(expected, exposure) / steps
        found.append(unlabelled(hazard))
    return xr.concat(found, "cause")


def _hazard_of(chance: xr.DataArray) -> xr.DataArray:
    certain = chance >= 1
    return xr.where(certain, EMPTYING, -np.log1p(-chance.where(~certain)))
