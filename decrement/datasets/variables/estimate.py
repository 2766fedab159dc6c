"""Variables that the estimate stage adds."""

from decrement.datasets.variables.variable import (
    CELL,
    CELL_BY_CAUSE,
    SELECT,
    SELECT_BY_CAUSE,
    Variable,
)

TEMPORARY_CAUSE = "temporary_cause"
"""The attribute in which a table made with `[episodes]` names their cause."""

_RATES = {
    "rate{}": "events per year of exposure",
    "rate{}_lower": "lower 95% limit of the rate",
    "rate{}_upper": "upper 95% limit of the rate",
}
_PROBABILITIES = {
    "q_independent{}": "chance of leaving within a year if the cause acted alone",
    "q_dependent{}": "chance of leaving by the cause within a year while all causes act",
}


def _estimates(*, select: bool, amount: bool) -> dict[str, Variable]:
    """Rates and probabilities of the main or the select table, by lives or by amounts."""
    cell, by_cause = (SELECT, SELECT_BY_CAUSE) if select else (CELL, CELL_BY_CAUSE)
    rates = _RATES | ({"rate{}_se": "standard error of the rate"} if amount else {})
    entries = [
        *((name, text, "year-1", by_cause) for name, text in rates.items()),
        *((name, text, "1", by_cause) for name, text in _PROBABILITIES.items()),
        ("q_total{}", "chance of leaving by any cause within a year", "1", cell),
    ]
    where = ", in the select period" * select + ", by amounts" * amount
    return {
        "select_" * select + name.format("_amount" * amount): Variable(text + where, units, dims)
        for name, text, units, dims in entries
    }


VARIABLES = {
    **_estimates(select=False, amount=False),
    "q_compared": Variable(
        "independent probability by each method compared", "1", (*CELL_BY_CAUSE, "method")
    ),
    "events_away": Variable("events of lives who were away, not in events", "1", CELL_BY_CAUSE),
    "mean_duration": Variable("time away for each spell begun", "year", CELL),
    "q_temporary": Variable("spells begun in a year for each member, away or not", "1", CELL),
    "q_temporary_new": Variable(
        "spells begun in a year for each member, if nobody is away at its start", "1", CELL
    ),
    "q_temporary_dependent": Variable(
        "spells begun in a year for each member at its start, while members leave for good",
        "1",
        CELL,
    ),
    **_estimates(select=False, amount=True),
    **_estimates(select=True, amount=False),
    **_estimates(select=True, amount=True),
}
