"""Variables that the stationary stage adds."""

from decrement.datasets.variables import LIFE_TABLE, POPULATION, TidyFile, Variable, Variables

POPULATIONS = TidyFile("population", "Stationary and stable populations", POPULATION)
BY_CUT = TidyFile(
    "mortality_cuts", "Offsetting changes in fertility", ("mortality_cut", *POPULATION)
)
BY_CHANGE = TidyFile(
    "fertility_changes", "Offsetting cuts in mortality", ("fertility_change", *POPULATION)
)
PROJECTION = TidyFile("projection", "The projected population", ("years_ahead", *POPULATION))

VARIABLES = Variables(
    stationary_share=Variable("share of the stationary population in the class", "1", LIFE_TABLE),
    stable_share=Variable("share of the stable population in the class", "1", LIFE_TABLE),
    birth_rate=Variable(
        "births or entrants per head of the stationary population", "year-1", POPULATIONS
    ),
    grr=Variable("gross reproduction rate: daughters if no woman died", "1", POPULATIONS),
    nrr=Variable("net reproduction rate: daughters per newborn girl", "1", POPULATIONS),
    growth_rate=Variable("growth rate of the stable population", "year-1", POPULATIONS),
    generation_length=Variable("mean length of a generation", "year", POPULATIONS),
    fertility_factor=Variable(
        "factor on fertility that makes the population stationary", "1", POPULATIONS
    ),
    mortality_reduction=Variable(
        "share by which mortality must fall to make the population stationary", "1", POPULATIONS
    ),
    fertility_factor_traded=Variable(
        "factor on fertility that makes the population stationary after the cut in mortality",
        "1",
        BY_CUT,
    ),
    fertility_factor_series=Variable(
        "fertility_factor_traded by Zwinggi's series, to the third power", "1", BY_CUT
    ),
    mortality_reduction_traded=Variable(
        "share by which mortality must fall to make the population stationary after the change "
        "in fertility",
        "1",
        BY_CHANGE,
    ),
    projected_population=Variable("women projected at the period's rates", "1", PROJECTION),
    projected_births=Variable("girls born in the projected year", "1", PROJECTION),
    projected_population_replacement=Variable(
        "women projected with fertility at replacement", "1", PROJECTION
    ),
    projected_births_replacement=Variable(
        "girls born in the projected year with fertility at replacement", "1", PROJECTION
    ),
    momentum=Variable(
        "size at which the population settles at replacement, over its starting size",
        "1",
        POPULATIONS,
    ),
    scheme_entrants=Variable(
        "entrants that hold the scheme's size constant", "year-1", POPULATIONS
    ),
)
