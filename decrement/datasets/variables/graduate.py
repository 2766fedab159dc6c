"""Variables that the graduate stage adds."""

from decrement.datasets.variables.variable import CELL, CELL_BY_CAUSE, SELECT_BY_CAUSE, Variable

CURVE = ("calendar", "cause", "group")
SURFACE = ("cause", "group")
SELECT_TEST = ("duration", "cause", "group", "test")
PAIR = ("calendar", "cause", "pair")

VARIABLES = {
    "rate_graduated": Variable("graduated rate", "year-1", CELL_BY_CAUSE),
    "rate_graduated_lower": Variable(
        "lower 95% limit of the graduated rate", "year-1", CELL_BY_CAUSE
    ),
    "rate_graduated_upper": Variable(
        "upper 95% limit of the graduated rate", "year-1", CELL_BY_CAUSE
    ),
    "rate_graduated_covariance": Variable(
        "covariance between ages of the sum of the graduated rates; crude rates add nothing to it",
        "year-2",
        ("age", "other_age", "calendar", "group"),
        published=False,
    ),
    "q_independent_graduated": Variable(
        "graduated one-year probability of leaving by the cause if it acted alone",
        "1",
        CELL_BY_CAUSE,
    ),
    "q_dependent_graduated": Variable(
        "graduated one-year probability of leaving by the cause while all act", "1", CELL_BY_CAUSE
    ),
    "q_total_graduated": Variable(
        "graduated one-year probability of leaving by any cause; one that is not graduated counts "
        "at its crude rate",
        "1",
        CELL,
    ),
    "residual": Variable(
        "events less fitted events, over the square root of the fitted", "1", CELL_BY_CAUSE
    ),
    "graduation_edf": Variable(
        "effective degrees of freedom that the fit spends on this period", "1", CURVE
    ),
    "smoothing_age": Variable("weight of the differences along age", "1", CURVE),
    "smoothing_calendar": Variable("weight of the differences along calendar time", "1", CURVE),
    "test_statistic": Variable(
        "chi-square, positive residuals, runs of one sign, standardised deviation of the older "
        "half, or correlation of neighbouring residuals",
        "1",
        (*CURVE, "test"),
    ),
    "test_p": Variable("p-value of the test of the graduation", "1", (*CURVE, "test")),
    "test_cells": Variable("cells tested, after pooling those with few fitted events", "1", CURVE),
    "contagion": Variable(
        "Linder's contagion c: events vary 1 + c times as much as Poisson counts", "1", CURVE
    ),
    "law_parameter": Variable(
        "parameter of a fitted law, for age in years", "1", (*CURVE, "parameter")
    ),
    "law_parameter_se": Variable(
        "standard error of the parameter; missing at a bound of its range",
        "1",
        (*CURVE, "parameter"),
    ),
    "law_aic": Variable("deviance plus twice the number of parameters", "1", (*CURVE, "law")),
    "law_rank": Variable("rank of the law by AIC; the first gives the rates", "1", (*CURVE, "law")),
    "kullback": Variable(
        "Kullback's coefficient between two groups' residuals from their pooled graduation; "
        "positive if the first has the higher rates",
        "1",
        PAIR,
    ),
    "kullback_p": Variable("p-value for one table serving both groups", "1", PAIR),
    "select_rate_graduated": Variable(
        "graduated rate in the select period", "year-1", SELECT_BY_CAUSE
    ),
    "select_rate_graduated_lower": Variable(
        "lower 95% limit of the graduated select rate", "year-1", SELECT_BY_CAUSE
    ),
    "select_rate_graduated_upper": Variable(
        "upper 95% limit of the graduated select rate", "year-1", SELECT_BY_CAUSE
    ),
    "select_q_independent_graduated": Variable(
        "graduated independent probability in the select period", "1", SELECT_BY_CAUSE
    ),
    "select_q_dependent_graduated": Variable(
        "graduated dependent probability in the select period", "1", SELECT_BY_CAUSE
    ),
    "select_residual": Variable(
        "select events less fitted events, over the square root of the fitted", "1", SELECT_BY_CAUSE
    ),
    "select_test_statistic": Variable(
        "test_statistic along age at entry, in the select period", "1", SELECT_TEST
    ),
    "select_test_p": Variable("p-value of the test of the select graduation", "1", SELECT_TEST),
    "select_graduation_edf": Variable(
        "effective degrees of freedom of the select surface", "1", SURFACE
    ),
    "select_smoothing_entry_age": Variable(
        "weight of the differences along age at entry", "1", SURFACE
    ),
    "select_smoothing_duration": Variable("weight of the differences along duration", "1", SURFACE),
}
