"""Variables that come from the input."""

from decrement.datasets.variables.variable import (
    CELL,
    CELL_BY_CAUSE,
    SELECT,
    SELECT_BY_CAUSE,
    Variable,
)

VARIABLES = {
    "events": Variable("number of events", "1", CELL_BY_CAUSE),
    "exposure": Variable("central exposure", "year", CELL),
    "exposure_initial": Variable(
        "central exposure plus the time from each event to the end of its year of age",
        "year",
        CELL_BY_CAUSE,
    ),
    "at_start": Variable("lives present at the start of a year of age", "1", CELL),
    "entries": Variable("entries during a year of age", "1", CELL),
    "exits": Variable("exits with no event during a year of age", "1", CELL),
    "net_entries": Variable(
        "entries less exits during a year of age, other causes counted as exits",
        "1",
        CELL_BY_CAUSE,
    ),
    "net_entries_early": Variable(
        "the part of net_entries that falls in the first half of the year of age",
        "1",
        CELL_BY_CAUSE,
    ),
    "ax": Variable("given mean years lived in the class by those who leave in it", "year", CELL),
    "time_away": Variable("time spent away in temporary decrements", "year", CELL),
    "events_amount": Variable("sum of the amounts that left", "1", CELL_BY_CAUSE),
    "events_amount_squared": Variable("sum of the squared amounts that left", "1", CELL_BY_CAUSE),
    "exposure_amount": Variable("central exposure weighted by amount", "year", CELL),
    "exposure_amount_squared": Variable(
        "central exposure weighted by squared amount", "year", CELL
    ),
    "select_events": Variable("number of events in the select period", "1", SELECT_BY_CAUSE),
    "select_exposure": Variable("central exposure in the select period", "year", SELECT),
    "select_events_amount": Variable(
        "sum of the amounts that left in the select period", "1", SELECT_BY_CAUSE
    ),
    "select_events_amount_squared": Variable(
        "sum of the squared amounts that left in the select period", "1", SELECT_BY_CAUSE
    ),
    "select_exposure_amount": Variable(
        "central exposure in the select period, weighted by amount", "year", SELECT
    ),
    "select_exposure_amount_squared": Variable(
        "central exposure in the select period, weighted by squared amount", "year", SELECT
    ),
    "flag": Variable("reasons to doubt the cell, one bit each", "1", CELL_BY_CAUSE),
}
