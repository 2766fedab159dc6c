"""Variables that the estimate stage adds."""

from decrement.datasets.variables import (
    CELL,
    CELL_BY_CAUSE,
    DECREMENTS,
    PROBABILITIES,
    SELECT,
    SELECT_TABLE,
    TidyFile,
    Variable,
    Variables,
)

COMPARED = TidyFile("methods_compared", "Estimators side by side", (*CELL_BY_CAUSE, "method"))


def _estimates(*, select: bool, amount: bool) -> dict[str, Variable]:
    """Rates and probabilities of the main or the select table, by lives or by amounts."""
    file, cell = (SELECT_TABLE, SELECT) if select else (DECREMENTS, CELL)
    where = ", in the select period" * select + ", by amounts" * amount
    entries = [
        ("rate{}", PROBABILITIES["rate"].long_name, "year-1", ()),
        ("rate{}_lower", "lower 95% limit of the rate", "year-1", ()),
        ("rate{}_upper", "upper 95% limit of the rate", "year-1", ()),
        *[("rate{}_se", "standard error of the rate", "year-1", ())] * amount,
        ("q_independent{}", PROBABILITIES["q_independent"].long_name, "1", ()),
        ("q_dependent{}", PROBABILITIES["q_dependent"].long_name, "1", ()),
        ("q_total{}", "chance of leaving by any cause within a year", "1", cell),
        ("q_instant{}", "share of those at risk who leave at the cause's instant", "1", ()),
        ("q_instant{}_lower", "lower 95% limit of the share that leaves at the instant", "1", ()),
        ("q_instant{}_upper", "upper 95% limit of the share that leaves at the instant", "1", ()),
    ]
    return {
        "select_" * select + name.format("_amount" * amount): Variable(
            text + where, units, file, dims
        )
        for name, text, units, dims in entries
    }


VARIABLES = Variables(
    **_estimates(select=False, amount=False),
    q_compared=Variable("independent probability by each method compared", "1", COMPARED),
    mean_duration=Variable("time away for each spell begun", "year", DECREMENTS, CELL),
    q_temporary=Variable(
        "spells begun in a year for each member, away or not", "1", DECREMENTS, CELL
    ),
    q_temporary_new=Variable(
        "spells begun in a year for each member, if nobody is away at its start",
        "1",
        DECREMENTS,
        CELL,
    ),
    q_temporary_dependent=Variable(
        "spells begun in a year for each member at its start, while members leave for good",
        "1",
        DECREMENTS,
        CELL,
    ),
    **_estimates(select=False, amount=True),
    **_estimates(select=True, amount=False),
    **_estimates(select=True, amount=True),
)
