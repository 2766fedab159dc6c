"""Variables that the graduate stage adds."""

import re
from dataclasses import replace

from decrement.datasets.variables import (
    CELL,
    DECREMENTS,
    SELECT,
    SELECT_TABLE,
    TidyFile,
    Variable,
    Variables,
)
from decrement.transforms.estimator import USES, Use
from decrement.transforms.variables import with_limits

_CURVE = ("calendar", "cause", "group")
_SELECT_CURVE = ("duration", "cause", "group")
CURVES = TidyFile("graduation", "Smoothing and scatter of each curve", _CURVE)
CURVE_TESTS = TidyFile("graduation_tests", "Tests of each curve", (*_CURVE, "test"))
PARAMETERS = TidyFile("law_parameters", "Parameters of the fitted laws", (*_CURVE, "parameter"))
RANKING = TidyFile("law_ranking", "The laws tried, by AIC", (*_CURVE, "law"))
PAIRS = TidyFile(
    "group_pairs", "Whether two groups can share a table", ("calendar", "cause", "pair")
)
SURFACES = TidyFile("select_graduation", "Smoothing of each select surface", ("cause", "group"))
SELECT_TESTS = TidyFile("select_tests", "Tests of the select graduation", (*_SELECT_CURVE, "test"))

SELECT_CURVES = TidyFile("select_curves", "Scatter at each select duration", _SELECT_CURVE)
SELECT_PARAMETERS = TidyFile(
    "select_law_parameters", "Parameters of the select laws", (*_SELECT_CURVE, "parameter")
)
SELECT_RANKING = TidyFile(
    "select_law_ranking", "The select laws tried, by AIC", (*_SELECT_CURVE, "law")
)

# What each use has, under its name by lives in the main table.
_OF_EACH_USE = Variables(
    **with_limits(
        "rate_graduated", Variable("graduated rate", "year-1", DECREMENTS), "the graduated rate"
    ),
    q_independent_graduated=Variable(
        "graduated one-year probability of leaving by the cause if it acted alone", "1", DECREMENTS
    ),
    q_dependent_graduated=Variable(
        "graduated one-year probability of leaving by the cause while all act", "1", DECREMENTS
    ),
    q_total_graduated=Variable(
        "graduated one-year probability of leaving by any cause; one that is not graduated "
        "counts at its crude rate",
        "1",
        DECREMENTS,
        CELL,
    ),
    **with_limits(
        "rate_during_graduated",
        Variable("graduated force through the year, apart from any instant", "year-1", DECREMENTS),
        "the graduated force through the year",
    ),
    **with_limits(
        "q_instant_graduated",
        Variable("graduated share of those at risk who leave at the instant", "1", DECREMENTS),
        "the graduated share at the instant",
    ),
    spike=Variable(
        "1 where the cell stands out and is kept off the curve, else 0", "1", DECREMENTS
    ),
    residual=Variable(
        "events less fitted events, over the square root of the fitted", "1", DECREMENTS
    ),
    graduation_edf=Variable(
        "effective degrees of freedom that the fit spends on this period", "1", CURVES
    ),
    smoothing_age=Variable("weight of the differences along age", "1", CURVES),
    smoothing_calendar=Variable("weight of the differences along calendar time", "1", CURVES),
    test_statistic=Variable(
        "chi-square, positive residuals, runs of one sign, standardised deviation of the older "
        "half, or correlation of neighbouring residuals",
        "1",
        CURVE_TESTS,
    ),
    test_p=Variable("p-value of the test of the graduation", "1", CURVE_TESTS),
    test_cells=Variable("cells tested, after pooling those with few fitted events", "1", CURVES),
    contagion=Variable(
        "Linder's contagion c: events vary 1 + c times as much as Poisson counts", "1", CURVES
    ),
    law_parameter=Variable("parameter of a fitted law, for time in years", "1", PARAMETERS),
    law_parameter_se=Variable(
        "standard error of the parameter; missing at a bound of its range", "1", PARAMETERS
    ),
    law_aic=Variable("deviance plus twice the number of parameters", "1", RANKING),
    law_rank=Variable("rank of the law by AIC; the first gives the rates", "1", RANKING),
)
_SELECT_FILES = {
    DECREMENTS: SELECT_TABLE,
    CURVES: SELECT_CURVES,
    CURVE_TESTS: SELECT_TESTS,
    PARAMETERS: SELECT_PARAMETERS,
    RANKING: SELECT_RANKING,
}
_OF_SURFACE = {
    "graduation_edf": ("graduation_edf", "effective degrees of freedom of all durations"),
    "smoothing_age": ("smoothing_entry_age", "weight of the differences along age at entry"),
    "smoothing_calendar": ("smoothing_duration", "weight of the differences along duration"),
}


def name_in(use: Use, name: str) -> str:
    """What a variable of the main table by lives is called in another use."""
    if use.select and name in _OF_SURFACE:
        name = _OF_SURFACE[name][0]
    stem = re.sub("(_graduated.*|_se)$", "", name)
    return use.name(stem, name.removeprefix(stem))


def _declared(use: Use, name: str) -> Variable:
    entry = _OF_EACH_USE[name]
    if use.select and name in _OF_SURFACE:
        entry = Variable(_OF_SURFACE[name][1], entry.units, SURFACES)
    elif use.select and entry.file:
        dims = SELECT if entry.dims == CELL else ()
        entry = Variable(entry.long_name, entry.units, _SELECT_FILES[entry.file], dims)
    text, *remarks = entry.long_name.split(";")
    text += ", in the select period" * use.select + ", by amounts" * use.amount
    return replace(entry, long_name=";".join([text, *remarks]))


VARIABLES = Variables(
    **{name_in(use, name): _declared(use, name) for use in USES for name in _OF_EACH_USE},
    rate_graduated_covariance=Variable(
        "covariance between ages of the sum of the graduated rates; crude rates add nothing to it",
        "year-2",
        None,
        ("age", "other_age", "calendar", "group"),
    ),
    kullback=Variable(
        "Kullback's coefficient between two groups' residuals from their pooled graduation; "
        "positive if the first has the higher rates",
        "1",
        PAIRS,
    ),
    kullback_p=Variable("p-value for one table serving both groups", "1", PAIRS),
)
