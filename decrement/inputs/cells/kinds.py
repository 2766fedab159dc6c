"""Read the study's own input, of any kind but records."""

from datetime import date

import numpy as np
import xarray as xr

from decrement.config.study import Tabulation
from decrement.datasets.labels import class_label
from decrement.datasets.reconciliation import Reconciliation
from decrement.datasets.variables import INPUT_VARIABLES, PROBABILITIES
from decrement.datasets.window import Regrouping, regroup_ages, regroup_years
from decrement.errors import Refusal, counted, listing
from decrement.inputs.causes import CauseMap
from decrement.inputs.cells.assembly import assemble
from decrement.inputs.cells.block import BY_CAUSE, Reading, Wanted
from decrement.inputs.cells.counting import account
from decrement.inputs.cells.entries import figure
from decrement.inputs.cells.filling import spread_unstated
from decrement.inputs.cells.layouts import read_layouts
from decrement.inputs.faults import SET_ASIDE_HINT
from decrement.models.arrays import Array, Mask

KINDS = {
    "exposures": Wanted(needed=("events", "exposure"), optional=("ax", "time_away")),
    "movements": Wanted(
        needed=("events", "at_start"), optional=("net_entries", "entries", "exits", "time_away")
    ),
    "probabilities": Wanted(one_of=tuple(PROBABILITIES), optional=("ax",)),
}


def read_cells(settings: Tabulation) -> tuple[xr.Dataset, Reconciliation]:
    """The input on its own classes, with its causes gathered.

    The counts are those of the table after `regrid`, which applies the grid and the window.
    """
    source = settings.input
    causes = CauseMap(settings.causes, source.censored)
    reading = read_layouts(source, KINDS[source.kind])
    if source.kind == "movements":
        _require_movements(reading)
    assembly = assemble(
        reading,
        source,
        causes,
        on_bad_row=source.on_bad_row,
        hint=SET_ASIDE_HINT,
        events_recur=settings.events_recur,
    )
    cubes = assembly.cubes
    if source.unstated_age == "spread" and "events" in cubes:
        before = np.nansum(cubes["events"][-1])
        cubes["events"] = spread_unstated(cubes["events"])
        if spread := before - cubes["events"][-1].sum():
            reading.note(f"{figure(spread)} events of unstated age are spread over the ages.")

    variables = {role: on_axes(role, cube) for role, cube in cubes.items()}
    if source.kind == "movements":
        variables |= _movements(cubes)
    table = INPUT_VARIABLES.add_to(assembly.axes(), **variables)
    ages, years = (
        regroup_ages(table, settings.grid),
        regroup_years(table, settings.grid, settings.time),
    )
    _note_age_classes(table, ages, reading)
    _note_year_left_out(table, settings.time.end, reading)
    _note_gaps(table, ages.inside[:, None, None] & years.inside[:, None], reading)
    return table, account(assembly, reading, ages, years)


def on_axes(role: str, cube: Array) -> Array:
    """The array without the unstated age and the censored, and with cause before group."""
    return np.ascontiguousarray(
        cube[:-1, ..., :-1].swapaxes(2, 3) if role in BY_CAUSE else cube[:-1]
    )


def _require_movements(reading: Reading) -> None:
    roles = {role for block in reading.blocks for role in block.values}
    if len(roles & {"entries", "exits"}) == 1 or not roles & {"net_entries", "entries"}:
        raise Refusal(
            f"{reading.blocks[0].file}: movements need a column net_entries, or both entries and "
            "exits. Name them under [input.columns]."
        )


def _movements(cubes: dict[str, Array]) -> dict[str, Array]:
    """For each cause, the events of the others are exits, as those with a censored code are."""
    events = cubes["events"]
    net = cubes["entries"] - cubes["exits"] if "entries" in cubes else cubes["net_entries"]
    others = events.sum(axis=-1, keepdims=True) - events
    movements = {"net_entries": on_axes("events", net[..., None] - others)}
    if "exits" in cubes:
        movements["exits"] = on_axes("exits", cubes["exits"] + events[..., -1])
    return movements


def _note_age_classes(table: xr.Dataset, ages: Regrouping, reading: Reading) -> None:
    width = table["age_width"].values
    short = np.flatnonzero((ages.summed(width, 0) < ages.width) & np.isfinite(ages.width))
    if short.size:
        names = listing(class_label(ages.lower[place], ages.width[place]) for place in short)
        reading.note(f"The input has only some of the ages of {names} under [grid].", warning=True)
    if (width[np.isfinite(width)] > 1).any() and (
        "q_independent" in table or "q_dependent" in table
    ):
        reading.note(
            "The probabilities are read as chances within one year, though their age classes are "
            "wider. If they span the class, as nqx does, give the rate (nmx) in their place.",
            warning=True,
        )


def _note_year_left_out(table: xr.Dataset, end: float | date | None, reading: Reading) -> None:
    if isinstance(end, float) and end in table["calendar"].values:
        reading.note(
            f"The window ends as {end:g} starts, so that year is left out. To include it, write "
            f"end = {end:g}-12-31 under [time].",
            warning=True,
        )


def _note_gaps(table: xr.Dataset, inside: Mask, reading: Reading) -> None:
    if "exposure" not in table:
        return
    reported, exposure = table["events"].notnull(), table["exposure"].where(inside, 0)
    if bare := int((reported.any("cause") & exposure.isnull()).sum()):
        text = f"In {counted(bare, 'cell')} events are reported but no exposure, so no rate is."
        reading.note(text, warning=True)
    if unreported := int((~reported & (exposure > 0)).sum()):
        reading.note(
            f"In {counted(unreported, 'cell')} with exposure the events are not reported, which "
            'is not 0. If a cell with no row had no events, set absent = "zero".',
            warning=True,
        )
