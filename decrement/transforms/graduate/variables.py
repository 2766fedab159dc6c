"""Variables that the graduate stage adds."""

from decrement.datasets.variables import (
    CELL,
    DECREMENTS,
    SELECT_TABLE,
    TidyFile,
    Variable,
    Variables,
)
from decrement.transforms.variables import with_limits

_CURVE = ("calendar", "cause", "group")
CURVES = TidyFile("graduation", "Smoothing and scatter of each curve", _CURVE)
CURVE_TESTS = TidyFile("graduation_tests", "Tests of each curve", (*_CURVE, "test"))
PARAMETERS = TidyFile("law_parameters", "Parameters of the fitted laws", (*_CURVE, "parameter"))
RANKING = TidyFile("law_ranking", "The laws tried, by AIC", (*_CURVE, "law"))
PAIRS = TidyFile(
    "group_pairs", "Whether two groups can share a table", ("calendar", "cause", "pair")
)
SURFACES = TidyFile("select_graduation", "Smoothing of each select surface", ("cause", "group"))
SELECT_TESTS = TidyFile(
    "select_tests", "Tests of the select graduation", ("duration", "cause", "group", "test")
)

VARIABLES = Variables(
    **with_limits(
        "rate_graduated", Variable("graduated rate", "year-1", DECREMENTS), "the graduated rate"
    ),
    rate_graduated_covariance=Variable(
        "covariance between ages of the sum of the graduated rates; crude rates add nothing to it",
        "year-2",
        None,
        ("age", "other_age", "calendar", "group"),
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
    law_parameter=Variable("parameter of a fitted law, for age in years", "1", PARAMETERS),
    law_parameter_se=Variable(
        "standard error of the parameter; missing at a bound of its range", "1", PARAMETERS
    ),
    law_aic=Variable("deviance plus twice the number of parameters", "1", RANKING),
    law_rank=Variable("rank of the law by AIC; the first gives the rates", "1", RANKING),
    kullback=Variable(
        "Kullback's coefficient between two groups' residuals from their pooled graduation; "
        "positive if the first has the higher rates",
        "1",
        PAIRS,
    ),
    kullback_p=Variable("p-value for one table serving both groups", "1", PAIRS),
    **with_limits(
        "select_rate_graduated",
        Variable("graduated rate in the select period", "year-1", SELECT_TABLE),
        "the graduated select rate",
    ),
    select_q_independent_graduated=Variable(
        "graduated independent probability in the select period", "1", SELECT_TABLE
    ),
    select_q_dependent_graduated=Variable(
        "graduated dependent probability in the select period", "1", SELECT_TABLE
    ),
    select_residual=Variable(
        "select events less fitted events, over the square root of the fitted", "1", SELECT_TABLE
    ),
    select_test_statistic=Variable(
        "test_statistic along age at entry, in the select period", "1", SELECT_TESTS
    ),
    select_test_p=Variable("p-value of the test of the select graduation", "1", SELECT_TESTS),
    select_graduation_edf=Variable(
        "effective degrees of freedom of the select surface", "1", SURFACES
    ),
    select_smoothing_entry_age=Variable(
        "weight of the differences along age at entry", "1", SURFACES
    ),
    select_smoothing_duration=Variable("weight of the differences along duration", "1", SURFACES),
)
