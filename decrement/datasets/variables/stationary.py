"""Variables that the stationary stage adds."""

from decrement.datasets.variables.variable import CELL, POPULATION, Variable

BY_CUT = ("mortality_cut", *POPULATION)
BY_CHANGE = ("fertility_change", *POPULATION)
PROJECTION = ("years_ahead", *POPULATION)

VARIABLES: dict[str, Variable] = {
    "stationary_share": Variable("share of the stationary population in the class", "1", CELL),
    "stable_share": Variable("share of the stable population in the class", "1", CELL),
    "birth_rate": Variable(
        "births or entrants per head of the stationary population", "year-1", POPULATION
    ),
    "grr": Variable("gross reproduction rate: daughters if no woman died", "1", POPULATION),
    "nrr": Variable("net reproduction rate: daughters per newborn girl", "1", POPULATION),
    "growth_rate": Variable("growth rate of the stable population", "year-1", POPULATION),
    "generation_length": Variable("mean length of a generation", "year", POPULATION),
    "fertility_factor": Variable(
        "factor on fertility that makes the population stationary", "1", POPULATION
    ),
    "mortality_reduction": Variable(
        "share by which mortality must fall to make the population stationary", "1", POPULATION
    ),
    "fertility_factor_traded": Variable(
        "factor on fertility that makes the population stationary after the cut in mortality",
        "1",
        BY_CUT,
    ),
    "fertility_factor_series": Variable(
        "fertility_factor_traded by Zwinggi's series, to the third power", "1", BY_CUT
    ),
    "mortality_reduction_traded": Variable(
        "share by which mortality must fall to make the population stationary after the change "
        "in fertility",
        "1",
        BY_CHANGE,
    ),
    "projected_population": Variable("women projected at the period's rates", "1", PROJECTION),
    "projected_births": Variable("girls born in the projected year", "1", PROJECTION),
    "projected_population_replacement": Variable(
        "women projected with fertility at replacement", "1", PROJECTION
    ),
    "projected_births_replacement": Variable(
        "girls born in the projected year with fertility at replacement", "1", PROJECTION
    ),
    "momentum": Variable(
        "size at which the population settles at replacement, over its starting size",
        "1",
        POPULATION,
    ),
    "scheme_entrants": Variable(
        "entrants that hold the scheme's size constant", "year-1", POPULATION
    ),
}
