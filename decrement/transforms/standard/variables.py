"""Variables that the standard stage adds."""

from decrement.datasets.variables import (
    CELL,
    DECREMENTS,
    POPULATION,
    SELECT,
    SELECT_TABLE,
    TidyFile,
    Variable,
    Variables,
)
from decrement.transforms.variables import with_limits

SEGMENTS = TidyFile("actual_expected", "Actual against expected", ("segment",))
# The attribute of `smr` that lists the breakdowns by a clock which the cells do not have.
FINER_THAN_CELLS = "finer_than_cells"

LEVELS = TidyFile("relativities", "The effect of each factor", ("level",))
RELATIVE = TidyFile("relative_survival", "Relative survival (Ederer II)", CELL)
STANDARDISED = TidyFile("standardised", "Age-standardised rates", ("calendar", "cause", "group"))


def _comparison(name: str, what: str) -> dict[str, Variable]:
    return {
        f"{name}_actual": Variable(f"actual {what} in the segment", "1", SEGMENTS),
        f"{name}_expected": Variable(f"{what} expected under the standard table", "1", SEGMENTS),
        **with_limits(name, Variable(f"actual over expected {what}", "1", SEGMENTS)),
        f"{name}_credibility": Variable(
            f"limited-fluctuation credibility of {name}", "1", SEGMENTS
        ),
        f"{name}_blended": Variable(f"{name} and 1, weighted by the credibility", "1", SEGMENTS),
        f"{name}_unreported": Variable(f"estimated {what} still to be reported", "1", SEGMENTS),
        **with_limits(
            f"{name}_completed",
            Variable(f"actual and unreported over expected {what}", "1", SEGMENTS),
        ),
    }


VARIABLES = Variables(
    {
        "expected_events": Variable("events expected under the standard table", "1", DECREMENTS),
        "expected_events_total": Variable(
            "events expected under the standard table from all the causes compared",
            "1",
            DECREMENTS,
            CELL,
        ),
        "select_expected_events": Variable(
            "events expected in the select period", "1", SELECT_TABLE
        ),
        "select_expected_events_total": Variable(
            "events expected in the select period from all the causes compared",
            "1",
            SELECT_TABLE,
            SELECT,
        ),
        **with_limits(
            "relative_survival",
            Variable("relative survival to the end of the class (Ederer II)", "1", RELATIVE),
        ),
        **with_limits(
            "relativity",
            Variable(
                "multiplier of the expected events, with the other factors held fixed", "1", LEVELS
            ),
        ),
        **_comparison("smr", "events"),
        **_comparison("smr_amount", "amounts"),
        **with_limits(
            "rate_standardised", Variable("directly age-standardised rate", "year-1", STANDARDISED)
        ),
        **with_limits(
            "rate_standardised_total",
            Variable(
                "directly age-standardised rate of all causes together",
                "year-1",
                STANDARDISED,
                POPULATION,
            ),
        ),
        **with_limits(
            "rate_standardised_difference",
            Variable(
                "standardised rate less that of the group's own total", "year-1", STANDARDISED
            ),
        ),
        **with_limits(
            "rate_standardised_total_difference",
            Variable(
                "standardised rate of all causes together less that of the group's own total",
                "year-1",
                STANDARDISED,
                POPULATION,
            ),
        ),
    }
)
