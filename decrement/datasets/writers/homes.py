"""Which tidy table holds a variable: its stage and its dimensions decide."""

from dataclasses import dataclass

from decrement.datasets.variables.variable import (
    CELL,
    CELL_BY_CAUSE,
    POPULATION,
    SELECT,
    SELECT_BY_CAUSE,
)


@dataclass(frozen=True)
class Home:
    """A tidy table's file name, title and dimensions."""

    name: str
    title: str
    dims: tuple[str, ...]


_CURVE = ("calendar", "cause", "group")
_DECREMENTS = Home("decrements", "Events, exposure, rates and probabilities", CELL_BY_CAUSE)
_SELECT = Home("select", "The select period", SELECT_BY_CAUSE)
_LIFE_TABLE = Home("life_table", "The life table", CELL)
_STANDARDISED = Home("standardised", "Age-standardised rates", _CURVE)
_COHORTS = Home("cohorts", "Life tables of cohorts", ("age", "cohort", "group"))

# A variable with fewer dimensions than its table is repeated, as the exposure is for each cause.
_BY_STAGE = {
    ("life table", CELL): _LIFE_TABLE,
    ("stationary", CELL): _LIFE_TABLE,
    ("life table", CELL_BY_CAUSE): Home(
        "life_table_by_cause", "The life table by cause", CELL_BY_CAUSE
    ),
    ("standard", _CURVE): _STANDARDISED,
    ("standard", POPULATION): _STANDARDISED,
}
_BY_DIMS = {CELL: _DECREMENTS, SELECT: _SELECT, ("cohort", "group"): _COHORTS} | {
    home.dims: home
    for home in (
        _DECREMENTS,
        _SELECT,
        _COHORTS,
        Home("methods_compared", "Estimators side by side", (*CELL_BY_CAUSE, "method")),
        Home("graduation", "Smoothing and scatter of each curve", _CURVE),
        Home("graduation_tests", "Tests of each curve", (*_CURVE, "test")),
        Home("law_parameters", "Parameters of the fitted laws", (*_CURVE, "parameter")),
        Home("law_ranking", "The laws tried, by AIC", (*_CURVE, "law")),
        Home("group_pairs", "Whether two groups can share a table", ("calendar", "cause", "pair")),
        Home("select_graduation", "Smoothing of each select surface", ("cause", "group")),
        Home(
            "select_tests", "Tests of the select graduation", ("duration", "cause", "group", "test")
        ),
        Home("actual_expected", "Actual against expected", ("segment",)),
        Home("life_table_abridged", "The abridged life table", ("abridged_age", *POPULATION)),
        Home("survivors", "Survivors of a group of lives", ("age", "group")),
        Home("survivors_by_cause", "Exits of that group by cause", ("age", "cause", "group")),
        Home("last_survivor", "The age at which its last life leaves", ("group",)),
        Home("population", "Stationary and stable populations", POPULATION),
        Home("mortality_cuts", "Offsetting changes in fertility", ("mortality_cut", *POPULATION)),
        Home(
            "fertility_changes", "Offsetting cuts in mortality", ("fertility_change", *POPULATION)
        ),
        Home("projection", "The projected population", ("years_ahead", *POPULATION)),
    )
}


def home_of(stage: str, dims: tuple[str, ...]) -> Home:
    """The table for such a variable. One on new dimensions gets a table named after them."""
    unnamed = Home("_".join(("by", *dims)), f"Figures by {', '.join(dims)}", dims)
    return _BY_STAGE.get((stage, dims)) or _BY_DIMS.get(dims, unnamed)
