"""Variables that the life table stage adds."""

from decrement.datasets.variables import (
    CELL_BY_CAUSE,
    LIFE_TABLE,
    POPULATION,
    TidyFile,
    Variable,
    Variables,
)
from decrement.transforms.variables import with_limits

BY_CAUSE = TidyFile("life_table_by_cause", "The life table by cause", CELL_BY_CAUSE)
ABRIDGED = TidyFile("life_table_abridged", "The abridged life table", ("abridged_age", *POPULATION))
COHORT = TidyFile("cohorts", "Life tables of cohorts", ("age", "cohort", "group"))
CHAIN = TidyFile("survivors", "Survivors of a group of lives", ("age", "group"))
CHAIN_BY_CAUSE = TidyFile(
    "survivors_by_cause", "Exits of that group by cause", ("age", "cause", "group")
)
LAST_SURVIVOR = TidyFile("last_survivor", "The age at which its last life leaves", ("group",))

_COLUMNS = {
    "nmx": Variable("rate of leaving by any cause", "year-1", LIFE_TABLE),
    "nax": Variable("mean years lived in the class by those who leave in it", "year", LIFE_TABLE),
    "nqx": Variable("probability of leaving within the class", "1", LIFE_TABLE),
    "lx": Variable("survivors at the start of the class", "1", LIFE_TABLE),
    "ndx": Variable("number who leave within the class", "1", LIFE_TABLE),
    "nLx": Variable("years lived in the class", "year", LIFE_TABLE),
    "Tx": Variable("years lived in the class and after it", "year", LIFE_TABLE),
    "ex": Variable("life expectancy", "year", LIFE_TABLE),
}

_COLUMNS |= with_limits("ex", _COLUMNS["ex"], "life expectancy")


def _with_band(name: str, long_name: str, units: str, file: TidyFile) -> dict[str, Variable]:
    return {
        name: Variable(f"mean {long_name}", units, file),
        f"{name}_lower": Variable(f"2.5% point of the {long_name}", units, file),
        f"{name}_upper": Variable(f"97.5% point of the {long_name}", units, file),
    }


VARIABLES = Variables(
    **_COLUMNS,
    **with_limits(
        "ex_difference",
        Variable("life expectancy less that of the group's own total", "year", LIFE_TABLE),
    ),
    **with_limits(
        "survival",
        Variable("chance of not having left by the end of the class", "1", LIFE_TABLE),
        "survival",
    ),
    **with_limits(
        "cumulative_incidence",
        Variable("chance of having left by the cause by the end of the class", "1", BY_CAUSE),
        "cumulative incidence",
    ),
    ndx_cause=Variable("number who leave by the cause within the class", "1", BY_CAUSE),
    eventual_probability=Variable("chance of ever leaving by the cause", "1", BY_CAUSE),
    ex_deleted=Variable("life expectancy with the cause removed", "year", BY_CAUSE),
    ex_gini=Variable("Gini's concentration ratio of the remaining lifetime", "1", LIFE_TABLE),
    ex_sd=Variable("standard deviation of the remaining lifetime", "year", LIFE_TABLE),
    median_life=Variable("median remaining lifetime", "year", LIFE_TABLE),
    ex_mean_difference=Variable("mean difference of two remaining lifetimes", "year", LIFE_TABLE),
    ex_relative_deviation=Variable(
        "relative mean deviation of the remaining lifetime, Pietra's lower bound on ex_gini",
        "1",
        LIFE_TABLE,
    ),
    ex_gini_bound=Variable("Pietra's upper bound on ex_gini", "1", LIFE_TABLE),
    life_disparity=Variable("mean life expectancy lost on leaving", "year", LIFE_TABLE),
    ex_gap=Variable(
        "what the age and cause add to life expectancy over that of the table compared with",
        "year",
        BY_CAUSE,
    ),
    **{
        f"abridged_{name}": Variable(f"{column.long_name}, abridged", column.units, ABRIDGED)
        for name, column in _COLUMNS.items()
    },
    cohort_nqx=Variable("probability of leaving within the class, by cohort", "1", COHORT),
    cohort_lx=Variable("survivors of the cohort since its first age observed", "1", COHORT),
    cohort_ex=Variable("life expectancy of a cohort that has died out", "year", COHORT),
    cohort_ex_observed=Variable(
        "mean years that the cohort lives up to the end of its observation", "year", COHORT
    ),
    cohort_extinct=Variable(
        "1 if the cohort was followed until it died out, else 0", "1", COHORT, ("cohort", "group")
    ),
    **_with_band("chain_survivors", "number of the group's lives that reach the age", "1", CHAIN),
    **_with_band("chain_deaths", "number of the group's lives that leave in the class", "1", CHAIN),
    **_with_band(
        "chain_deaths_cause",
        "number of the group's lives that leave in the class by the cause",
        "1",
        CHAIN_BY_CAUSE,
    ),
    chain_extinct=Variable("chance that none of the group's lives reaches the age", "1", CHAIN),
    **_with_band(
        "chain_last_age", "age at which the group's last life leaves", "year", LAST_SURVIVOR
    ),
)
