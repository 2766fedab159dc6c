"""How a variable is declared, and the variables that come from the input.

Each later stage declares those that it adds, in its own `variables.py`.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

CELL = ("age", "calendar", "group")
CELL_BY_CAUSE = ("age", "calendar", "cause", "group")
POPULATION = ("calendar", "group")
SELECT = ("entry_age", "duration", "group")
SELECT_BY_CAUSE = ("entry_age", "duration", "cause", "group")


@dataclass(frozen=True)
class TidyFile:
    """A file of a release, or a sheet of its workbook, with a row for each cell of `dims`."""

    name: str
    title: str
    dims: tuple[str, ...]


DECREMENTS = TidyFile("decrements", "Events, exposure, rates and probabilities", CELL_BY_CAUSE)
SELECT_TABLE = TidyFile("select", "The select period", SELECT_BY_CAUSE)
LIFE_TABLE = TidyFile("life_table", "The life table", CELL)
LATE_REPORTS = TidyFile("late_reports", "Events still to come", ("calendar", "cause", "group"))


@dataclass(frozen=True)
class Variable:
    """One variable of the table."""

    long_name: str
    units: str
    """As the CF conventions write them: ``year``, ``year-1`` or ``1``."""
    file: TidyFile | None
    """None for a variable that only passes from stage to stage, and stays out of the release."""
    dims: tuple[str, ...] = ()
    """By default those of the file. With fewer, it is repeated there, as exposure is by cause."""
    counts_events: bool = False
    """Whether it is a number of events, which is personal data when it is small."""

    def __post_init__(self) -> None:
        if self.file and not self.dims:
            object.__setattr__(self, "dims", self.file.dims)


class Variables(dict[str, Variable]):
    """The variables of one stage by name, in the order of their columns."""

    def add_to(self, table: xr.Dataset, /, **variables: xr.DataArray | np.ndarray) -> xr.Dataset:
        """The table with these variables, each transposed and described as it is declared.

        A dimension that is not declared, such as `basis`, comes first.
        """
        described, held = {}, [table.variables[name].data for name in table.data_vars]
        for name, values in variables.items():
            entry = self[name]
            if isinstance(values, xr.DataArray):
                values = values.transpose(..., *entry.dims).copy(deep=_is_shared(values.data, held))
            else:
                values = xr.DataArray(values, dims=entry.dims)
            values.attrs = {"long_name": entry.long_name, "units": entry.units}
            # Aligning labels takes longer than most sums on a small table.
            described[name] = values.variable if _has_labels_of(values, table) else values
            held.append(values.data)
        return table.assign(described)


def _has_labels_of(values: xr.DataArray, table: xr.Dataset) -> bool:
    """Whether the values bring no coordinate, and lie on the very axes that the table has."""
    return values.coords.keys() <= table.coords.keys() and all(
        dim in table.xindexes and index.equals(table.xindexes[dim])
        for dim, index in values.xindexes.items()
    )


def _is_shared(values: object, others: list[object]) -> bool:
    """Whether an array must be copied, so that a user can edit it and change nothing else."""
    return isinstance(values, np.ndarray) and (
        not values.flags.writeable
        or any(isinstance(x, np.ndarray) and np.may_share_memory(values, x) for x in others)
    )


def _timed_sums(*, select: bool) -> dict[str, Variable]:
    """What records give for the causes that have a `timing`, by lives and by amounts."""
    file, cell = (SELECT_TABLE, SELECT) if select else (DECREMENTS, CELL)
    sums = {
        "events_timed": ("events at the instant at which the cause acts", file.dims),
        "at_risk_start": ("lives at risk at the start of a year", cell),
        "at_risk_end": ("lives at risk at the end of a year", cell),
    }
    weights = {"": "", "_amount": ", by amounts", "_amount_squared": ", by squared amounts"}
    return {
        "select_" * select + name + ending: Variable(
            text + ", in the select period" * select + by,
            "1",
            file,
            dims,
            counts_events=name + ending == "events_timed",
        )
        for name, (text, dims) in sums.items()
        for ending, by in weights.items()
    }


TABULATED = Variables(
    {
        "events": Variable("number of events", "1", DECREMENTS, counts_events=True),
        "exposure": Variable("central exposure", "year", DECREMENTS, CELL),
        "exposure_initial": Variable(
            "central exposure plus the time from each event to the end of its year of age",
            "year",
            DECREMENTS,
        ),
        "at_start": Variable("lives present at the start of a year of age", "1", DECREMENTS, CELL),
        "entries": Variable("entries during a year of age", "1", DECREMENTS, CELL),
        "exits": Variable("exits with no event during a year of age", "1", DECREMENTS, CELL),
        "net_entries": Variable(
            "entries less exits during a year of age, other causes counted as exits",
            "1",
            DECREMENTS,
        ),
        "net_entries_early": Variable(
            "the part of net_entries that falls in the first half of the year of age",
            "1",
            DECREMENTS,
        ),
        "ax": Variable(
            "given mean years lived in the class by those who leave in it", "year", DECREMENTS, CELL
        ),
        "time_away": Variable("time spent away in temporary decrements", "year", DECREMENTS, CELL),
        "events_amount": Variable("sum of the amounts that left", "1", DECREMENTS),
        "events_amount_squared": Variable("sum of the squared amounts that left", "1", DECREMENTS),
        "exposure_amount": Variable(
            "central exposure weighted by amount", "year", DECREMENTS, CELL
        ),
        "exposure_amount_squared": Variable(
            "central exposure weighted by squared amount", "year", DECREMENTS, CELL
        ),
        "select_events": Variable(
            "number of events in the select period", "1", SELECT_TABLE, counts_events=True
        ),
        "select_exposure": Variable(
            "central exposure in the select period", "year", SELECT_TABLE, SELECT
        ),
        "select_events_amount": Variable(
            "sum of the amounts that left in the select period", "1", SELECT_TABLE
        ),
        "select_events_amount_squared": Variable(
            "sum of the squared amounts that left in the select period", "1", SELECT_TABLE
        ),
        "select_exposure_amount": Variable(
            "central exposure in the select period, weighted by amount",
            "year",
            SELECT_TABLE,
            SELECT,
        ),
        "select_exposure_amount_squared": Variable(
            "central exposure in the select period, weighted by squared amount",
            "year",
            SELECT_TABLE,
            SELECT,
        ),
        "events_away": Variable(
            "events of lives who were away, not in events", "1", DECREMENTS, counts_events=True
        ),
        "events_reported": Variable(
            "events known, at all ages and durations", "1", LATE_REPORTS, counts_events=True
        ),
        "events_unreported": Variable("estimated events still to be reported", "1", LATE_REPORTS),
        "events_unreported_amount": Variable(
            "estimated amounts of the events still to be reported", "1", LATE_REPORTS
        ),
        **_timed_sums(select=False),
        **_timed_sums(select=True),
        "flag": Variable("reasons to doubt the cell, one bit each", "1", DECREMENTS),
    }
)


# What a published table may give in place of events. The estimate stage adds them to all others.
PROBABILITIES = Variables(
    q_independent=Variable(
        "chance of leaving within a year if the cause acted alone", "1", DECREMENTS
    ),
    q_dependent=Variable(
        "chance of leaving by the cause within a year while all causes act", "1", DECREMENTS
    ),
    rate=Variable("events per year of exposure", "year-1", DECREMENTS),
)
# Under `suppress_below`, events of unstated age are spread only after the stand-ins are made.
UNSTATED, YOUNGER = "events_unstated", "events_younger"
_OFF_THE_AGES = {
    name: Variable(text, "1", None, ("calendar", "cause", "group"), counts_events=True)
    for name, text in ((UNSTATED, "events of unstated age"), (YOUNGER, "events below the grid"))
}
INPUT_VARIABLES = Variables(TABULATED | PROBABILITIES | _OFF_THE_AGES)


STAND_INS = Variables(
    stand_ins=Variable("how many of the cell's counts are stand-ins", "1", None, CELL_BY_CAUSE),
    stand_in_variance=Variable("what they add to the events' variance", "1", None, CELL_BY_CAUSE),
    select_stand_ins=Variable("stand_ins in the select period", "1", None, SELECT_BY_CAUSE),
    select_stand_in_variance=Variable("stand_in_variance there", "1", None, SELECT_BY_CAUSE),
)
