"""The comparison with a standard table, and direct standardisation to a population."""

import numpy as np
import xarray as xr

from decrement.config.standard import Standard
from decrement.datasets.labels import number_ranges
from decrement.datasets.table import DIMS, last_reported_age
from decrement.errors import Refusal
from decrement.models.arrays import Array, Integers, Mask
from decrement.models.poisson import standardised_rate
from decrement.transforms.by_group import apply_lazily
from decrement.transforms.matching import (
    ABSENT,
    Classes,
    require_unsplit,
)
from decrement.transforms.standard.expected import compare
from decrement.transforms.standard.variables import VARIABLES

_ENDS = ("", "_lower", "_upper")


def compare_with_standard(
    experience: xr.Dataset,
    settings: Standard,
    *,
    table: xr.Dataset | None = None,
    population: xr.Dataset | None = None,
) -> xr.Dataset:
    """The experience set against a standard `table`, and standardised to a `population`."""
    ages = _chosen_ages(experience, settings)
    if table is not None:
        experience = compare(experience, table, ages, settings)
    if population is not None:
        experience = _standardise(experience, population, ages)
    return experience


def _chosen_ages(experience: xr.Dataset, settings: Standard) -> Mask:
    """The classes within `ages`, less any that were added only to extrapolate a graduation."""
    age = experience["age"].values
    first, last = settings.ages or (0, np.inf)
    end = last_reported_age(experience)
    chosen = (age >= first) & (age <= min(last, end))
    if not chosen.any():
        raise Refusal(
            f"[standard] ages = [{first}, {last}] holds no class of the table, whose classes start "
            f"at ages {age[0]} to {end}. Choose ages among those."
        )
    return chosen


def _standardise(table: xr.Dataset, standard: xr.Dataset, ages: Mask) -> xr.Dataset:
    """The table with the rates of the chosen ages, weighted as in the standard population."""
    places = np.flatnonzero(ages)
    chosen = table[["events", "exposure"]].isel(age=slice(places[0], places[-1] + 1))
    lower = chosen["age"].values
    end = lower[-1] + chosen["age_width"].values[-1]
    firsts, population = _common_classes(lower, end, standard)
    counts = {"": chosen["events"], "_total": chosen["events"].sum("cause", skipna=False)}
    for kind, events in counts.items():
        results = apply_lazily(
            standardised_rate,
            *xr.broadcast(events, chosen["exposure"]),
            takes=["age"],
            results=len(_ENDS),
            firsts=firsts,
            population=population,
        )
        names = (f"rate_standardised{kind}{ending}" for ending in _ENDS)
        table = VARIABLES.add_to(table, **dict(zip(names, results, strict=True)))
    share = population.sum() / float(standard["population"].sum())
    table["rate_standardised"].attrs["comment"] = (
        f"Standardised over ages {lower[0]}{'+' if np.isinf(end) else f' to {end - 1:.0f}'}, in "
        f"{len(firsts)} class{'es' * (len(firsts) > 1)} that hold {share:.0%} of the standard "
        "population."
    )
    return table


def _common_classes(lower: Integers, end: float, standard: xr.Dataset) -> tuple[Integers, Array]:
    """The finest classes that both have: the place where each starts, and its population."""
    mend = "Rates can be compared only if one population weighs them all: keep one row an age."
    require_unsplit(standard, DIMS[1:], "[standard] population", mend)
    edges, population = standard["age"].values, standard["population"].values.ravel()
    ends = edges + standard["age_width"].values
    used = (ends > lower[0]) & (edges < end)
    _refuse_gaps(lower, end, Classes.of(standard, "age"), ~np.isnan(population))
    edges, ends, population = edges[used], ends[used], population[used]
    if edges[0] < lower[0] or end < ends[-1] < np.inf:
        at = 0 if edges[0] < lower[0] else -1
        raise Refusal(
            f"[standard] population has a class from age {edges[at]} that the table covers only "
            "in part, so its weight would go to the wrong ages. Start and end on whole classes "
            "of the population, with ages = [first, last] under [standard]."
        )
    if not np.nansum(population) > 0:
        raise Refusal("[standard] population has nobody at the table's ages. Name another file.")
    _, firsts, starts = np.intersect1d(lower, edges, return_indices=True)
    return firsts, np.add.reduceat(np.nan_to_num(population), starts)


def _refuse_gaps(lower: Integers, end: float, classes: Classes, given: Mask) -> None:
    last = end - 1 if np.isfinite(end) else max(lower[-1], classes.lower[given].max(initial=0))
    ages = np.arange(lower[0], last + 1)
    places = classes.places(ages)
    if (missing := ages[(places == ABSENT) | ~given[places]]).size:
        raise Refusal(
            f"[standard] population has no figure at age {number_ranges(missing)}. Add what is "
            "missing to it, or leave those ages out with ages = [first, last] under [standard]."
        )
