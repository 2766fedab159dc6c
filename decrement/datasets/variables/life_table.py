"""Variables that the life table stage adds."""

from decrement.datasets.variables.variable import CELL, CELL_BY_CAUSE, Variable

ABRIDGED = ("abridged_age", "calendar", "group")
COHORT = ("age", "cohort", "group")
CHAIN = ("age", "group")
CHAIN_BY_CAUSE = ("age", "cause", "group")

_COLUMNS = {
    "nmx": ("rate of leaving by any cause", "year-1"),
    "nax": ("mean years lived in the class by those who leave in it", "year"),
    "nqx": ("probability of leaving within the class", "1"),
    "lx": ("survivors at the start of the class", "1"),
    "ndx": ("number who leave within the class", "1"),
    "nLx": ("years lived in the class", "year"),
    "Tx": ("years lived in the class and after it", "year"),
    "ex": ("life expectancy", "year"),
}


def _with_band(name: str, long_name: str, units: str, dims: tuple[str, ...]) -> dict[str, Variable]:
    return {
        name: Variable(f"mean {long_name}", units, dims),
        f"{name}_lower": Variable(f"2.5% point of the {long_name}", units, dims),
        f"{name}_upper": Variable(f"97.5% point of the {long_name}", units, dims),
    }


VARIABLES: dict[str, Variable] = {
    **{name: Variable(long_name, units, CELL) for name, (long_name, units) in _COLUMNS.items()},
    "ex_lower": Variable("lower 95% limit of life expectancy", "year", CELL),
    "ex_upper": Variable("upper 95% limit of life expectancy", "year", CELL),
    "ndx_cause": Variable("number who leave by the cause within the class", "1", CELL_BY_CAUSE),
    "eventual_probability": Variable("chance of ever leaving by the cause", "1", CELL_BY_CAUSE),
    "ex_deleted": Variable("life expectancy with the cause removed", "year", CELL_BY_CAUSE),
    "ex_gini": Variable("Gini's concentration ratio of the remaining lifetime", "1", CELL),
    "ex_sd": Variable("standard deviation of the remaining lifetime", "year", CELL),
    "median_life": Variable("median remaining lifetime", "year", CELL),
    "ex_mean_difference": Variable("mean difference of two remaining lifetimes", "year", CELL),
    "ex_relative_deviation": Variable(
        "relative mean deviation of the remaining lifetime, Pietra's lower bound on ex_gini",
        "1",
        CELL,
    ),
    "ex_gini_bound": Variable("Pietra's upper bound on ex_gini", "1", CELL),
    "life_disparity": Variable("mean life expectancy lost on leaving", "year", CELL),
    "ex_gap": Variable(
        "what the age and cause add to life expectancy over that of the table compared with",
        "year",
        CELL_BY_CAUSE,
    ),
    **{
        f"abridged_{name}": Variable(f"{long_name}, abridged", units, ABRIDGED)
        for name, (long_name, units) in _COLUMNS.items()
    },
    "cohort_nqx": Variable("probability of leaving within the class, by cohort", "1", COHORT),
    "cohort_lx": Variable("survivors of the cohort since its first age observed", "1", COHORT),
    "cohort_ex": Variable("life expectancy of a cohort that has died out", "year", COHORT),
    "cohort_ex_observed": Variable(
        "mean years that the cohort lives up to the end of its observation", "year", COHORT
    ),
    "cohort_extinct": Variable(
        "1 if the cohort was followed until it died out, else 0", "1", ("cohort", "group")
    ),
    **_with_band("chain_survivors", "number of the group's lives that reach the age", "1", CHAIN),
    **_with_band("chain_deaths", "number of the group's lives that leave in the class", "1", CHAIN),
    **_with_band(
        "chain_deaths_cause",
        "number of the group's lives that leave in the class by the cause",
        "1",
        CHAIN_BY_CAUSE,
    ),
    "chain_extinct": Variable("chance that none of the group's lives reaches the age", "1", CHAIN),
    **_with_band("chain_last_age", "age at which the group's last life leaves", "year", ("group",)),
}
