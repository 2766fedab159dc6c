"""Direct standardisation of the rates to a standard population."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from decrement.datasets.labels import number_ranges
from decrement.datasets.table import DIMS, require_whole_years
from decrement.errors import Refusal
from decrement.models.arrays import Array, Integers, Mask
from decrement.models.poisson import standardised_difference, standardised_rate
from decrement.transforms.by_group import apply_lazily
from decrement.transforms.matching import (
    ABSENT,
    Classes,
    require_unsplit,
)
from decrement.transforms.standard.own_total import beside_totals
from decrement.transforms.variables import named_with_limits

_COUNTS = ("events", "variance", "exposure")


def standardise(
    table: xr.Dataset, standard: xr.Dataset, ages: Mask, columns: list[str]
) -> xr.Dataset:
    """The rates of the chosen ages, weighted as in the standard population.

    Each is also set against that of its total over these group `columns`, if the table has it.
    """
    require_whole_years(table, "[standard] population")
    places = np.flatnonzero(ages)
    chosen = table.assign(variance=table["events"] + table.get("stand_in_variance", 0))
    chosen = chosen[list(_COUNTS)].isel(age=slice(places[0], places[-1] + 1))
    lower = chosen["age"].values
    end = lower[-1] + chosen["age_width"].values[-1]
    firsts, population = _common_classes(lower, end, standard)
    found = xr.Dataset()
    for kind, each in {"": chosen, "_total": _of_all_causes(chosen)}.items():
        models: list[tuple[str, Callable, list[xr.Dataset]]] = [("", standardised_rate, [each])]
        if columns and (total := beside_totals(each, columns)) is not None:
            models.append(("_difference", standardised_difference, [each, total]))
        for what, model, sides in models:
            results = apply_lazily(
                model,
                *xr.broadcast(*(side[name] for side in sides for name in _COUNTS)),
                takes=["age"],
                results=3,
                firsts=firsts,
                population=population,
            )
            found = found.assign(named_with_limits(f"rate_standardised{kind}{what}", results))
    share = population.sum() / float(standard["population"].sum())
    comment = (
        f"Standardised over ages {lower[0]}{'+' if np.isinf(end) else f' to {end - 1:.0f}'}, in "
        f"{len(firsts)} class{'es' * (len(firsts) > 1)} that hold {share:.0%} of the standard "
        "population."
    )
    return found.assign_attrs(comment=comment)


def _of_all_causes(counts: xr.Dataset) -> xr.Dataset:
    return counts.drop_dims("cause").assign(
        counts[["events", "variance"]].sum("cause", skipna=False)
    )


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
