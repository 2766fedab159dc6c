"""Reasons to doubt a cell. Each is one bit of the `flag` variable."""

from enum import Enum

import numpy as np
import xarray as xr

from decrement.datasets.labels import cells_named
from decrement.datasets.reconciliation import Note
from decrement.datasets.table import DIMS
from decrement.datasets.variables import INPUT_VARIABLES


class Flag(Enum):
    """A bit, the stage that sets it, and the warning that it gives.

    Releases store the bits, so a bit never changes its meaning.
    """

    # fmt: off
    # Bits 4 to 11: estimate
    EVENTS_WITHOUT_EXPOSURE = 4, "estimate", (
        "Events with no exposure are kept, but give no rate. Wider classes under [grid] mend this."
    )
    IMPOSSIBLE_PROBABILITY = 5, "estimate", (
        "The estimate lies outside 0 to 1. It is kept, but gives no dependent or total "
        "probability. Use wider classes under [grid], or the defaults under [estimate]."
    )
    NO_PROBABILITY = 6, "estimate", (
        "The cell has a rate, but too few lives for the method or assumption to give a "
        "probability. Use wider classes under [grid], or the defaults under [estimate]."
    )
    CERTAIN_TO_LEAVE = 7, "estimate", (
        "A probability of 1 has no finite rate under a constant force, so the rate is missing. "
        'Set assumption = "uniform-multiple" under [estimate] to give it one.'
    )
    AWAY_TOO_LONG = 8, "estimate", (
        "The time away is more than all the time that the group lived, so there is no exposure. "
        "Check that time_away or mean_duration is in years."
    )

    # Bits 12 to 17: graduate and standard
    TOO_FEW_TO_GRADUATE = 12, "graduate", (
        "Too few events, or too few ages with events, to graduate: only crude rates are given. "
        "Gather causes under [causes], pool years under [grid], or use fewer groups."
    )
    GRADUATION_FAILED = 13, "graduate", (
        "The fit did not converge, or the data do not fix its parameters: only crude rates are "
        "given. Try another method or other ages under [graduate]."
    )
    GRADUATED_BEYOND_DATA = 14, "graduate", (
        "These graduated rates are extrapolated beyond the ages with exposure. Narrow ages under "
        "[graduate] to leave them out, or set extrapolate_to if the older ones are wanted."
    )
    GRADUATION_HAS_NO_RATE = 15, "graduate", (
        "The fitted curve has no finite rate here: the law's highest age is passed, or the "
        "extrapolation has run away. Stop at a lower age under [graduate], or try another law."
    )
    STANDARD_AVERAGED = 16, "standard", (
        "The standard table is finer than these classes, so its rates are averaged and the "
        "expected events are approximate. Narrower classes under [grid] make them exact."
    )

    # Bits 18 to 27: life table, stationary and forecast
    GAP_IN_AGES = 18, "life table", (
        "These ages have no rate, so their year and group have no life expectancy, and survivors "
        "only up to here. Use wider classes or open_age under [grid], pool the years, or fill the "
        "gap with [graduate]."
    )
    NO_EVENTS_IN_LAST_CLASS = 19, "life table", (
        "The last class has no events, so its year and group have no life expectancy. Set a lower "
        "open_age under [grid], or smooth the rates with [graduate]. Survival and cumulative "
        "incidence do not depend on it."
    )
    STARTS_LATER = 20, "life table", (
        "Younger ages have no rate, so the life table and its radix start here. To start all "
        "tables at one age, set age under [grid]."
    )
    CLOSES_EARLIER = 21, "life table", (
        "No older age has a rate, so the life table takes this class as its open one. To close "
        "all tables at one age, set open_age under [grid]."
    )
    RESTS_ON_LAST_CLASS = 22, "life table", (
        "The table stops young: life expectancy rests on the last class's rate holding for ever. "
        "Add older ages, or extend the rates with [graduate]. Survival and cumulative incidence "
        "do not depend on it."
    )
    CONSTANT_FORCE_USED = 23, "life table", (
        "The rule or the given ax would leave no survivors, so the class has a constant force "
        "instead. Narrower classes mend this."
    )
    CRUDE_RATE_USED = 24, "life table", (
        "The rates could not be smoothed, so the life table uses the crude ones. Pool years, "
        "groups or causes to give the fit more events."
    )
    NO_OTHER_CAUSE = 25, "life table", (
        "No other cause has events in the last class, so ex_deleted is missing for this one. Set "
        "a lower open_age under [grid], or smooth the rates with [graduate]."
    )
    FORECAST_FAILED = 26, "forecast", (
        "The forecast's fit did not converge, or a year has no events, so there is no forecast. "
        'Narrow ages under [forecast], try model = "cbd" or "scale", or use wider classes under '
        "[grid] or fewer groups."
    )

    # Bits 0 to 3 and 28 to 30: publish
    SUPPRESSED = 28, "publish", (
        "Counts under suppress_below are withheld, with the crude figures of their cells. Wider "
        "classes under [grid], or fewer causes or groups, leave fewer such cells."
    )
    # Stored releases have bits 29 and 30 under other meanings.
    FROM_STAND_INS = 0, "publish", (
        "Graduated rates, life tables and sums for these periods and groups are made with "
        "stand-ins for the withheld counts."
    )
    TOO_LITTLE_EXPOSURE = 1, "publish", (
        "These periods and groups have less exposure than min_exposure, so their life expectancies "
        "and standardised rates are withheld. Pool years or groups under [grid] to publish more."
    )
    TOO_FEW_EVENTS = 2, "publish", (
        "These periods and groups have fewer events than min_events, so their life expectancies "
        "and standardised rates are withheld. Pool years or groups under [grid] to publish more."
    )
    COMPARED_WITH_THIN = 3, "publish", (
        "The table compared with is under min_exposure or min_events, so ex_gap is withheld. "
        "Choose another under [life_table.gap]."
    )
    # fmt: on

    def __init__(self, bit: int, stage: str, warning: str) -> None:
        self.mask = 1 << bit
        self.stage = stage
        self.warning = warning

    @property
    def reason(self) -> str:
        """The flag's name as it is published."""
        return self.name.lower()


def with_flag(table: xr.Dataset, flag: Flag, where: xr.DataArray) -> xr.Dataset:
    """The table with `flag` set where the condition holds, along any dimension that it lacks."""
    if "flag" in table:
        bits = table["flag"]
    else:
        zeros = np.broadcast_to(np.int32(0), [table.sizes[dim] for dim in DIMS])
        bits = xr.DataArray(zeros, dims=DIMS)
    table = INPUT_VARIABLES.add_to(table, flag=bits | where.astype(np.int32) * np.int32(flag.mask))
    table["flag"].attrs |= {
        "flag_masks": np.array([each.mask for each in Flag], np.int32),
        "flag_meanings": " ".join(each.reason for each in Flag),
    }
    return table


def flagged(table: xr.Dataset, flag: Flag) -> xr.DataArray:
    """Where the table has this flag."""
    if "flag" not in table:
        table = with_flag(table, flag, xr.DataArray(False))
    return (table["flag"] & flag.mask) != 0


def under_a_floor(table: xr.Dataset) -> xr.DataArray:
    """The periods and groups whose figures `min_exposure` or `min_events` withholds."""
    thin = flagged(table, Flag.TOO_LITTLE_EXPOSURE) | flagged(table, Flag.TOO_FEW_EVENTS)
    return thin.any(["age", "cause"])


def flag_warnings(table: xr.Dataset) -> list[Note]:
    """One warning for each flag that some cell has."""
    if "flag" not in table:
        return []
    bits = table["flag"].transpose(*DIMS).values
    present = np.bitwise_or.reduce(bits, axis=None)
    notes = []
    for flag in Flag:
        if present & flag.mask:
            where = bits & flag.mask != 0
            cells = xr.DataArray(where, dims=DIMS)
            # A doubt about the cell as a whole is set on every cause, and is counted once.
            whole = (where == where[:, :, :1]).all()
            named = cells_named(table, cells.isel(cause=0) if whole else cells)
            notes.append(Note(flag.stage, f"{flag.warning} Flagged in {named}.", warning=True))
    return notes
