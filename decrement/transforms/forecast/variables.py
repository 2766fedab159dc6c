"""Variables that the forecast stage adds."""

from decrement.datasets.variables import CELL_BY_CAUSE, TidyFile, Variable, Variables
from decrement.transforms.variables import with_limits

YEAR = "forecast_year"
COHORT = "forecast_cohort"
_SERIES = ("cause", "group")

FORECAST = TidyFile("forecast", "Forecast rates", ("age", YEAR, *_SERIES))
EXPECTANCY = TidyFile("forecast_ex", "Forecast life expectancy", ("age", YEAR, "group"))
FITTED = TidyFile("forecast_fit", "The forecast's fitted rates and residuals", CELL_BY_CAUSE)
SUMMARY = TidyFile("forecast_summary", "The forecast's fits and back-tests", _SERIES)
BY_AGE = TidyFile("forecast_ages", "The forecast's parameters by age", ("age", *_SERIES))
BY_YEAR = TidyFile("forecast_periods", "The forecast's parameters by year", ("calendar", *_SERIES))
BY_COHORT = TidyFile("forecast_cohorts", "The forecast's parameters by cohort", (COHORT, *_SERIES))
IMPROVEMENT = TidyFile("improvement", "Observed yearly improvement", ("age", *_SERIES))

SCORES = {
    "error": "absolute errors of the events forecast, as a share of the events observed",
    "bias": "events forecast over events observed, less 1",
    "coverage": "share of the cells whose events lie within the 95% limits",
}

VARIABLES = Variables(
    **with_limits("forecast_rate", Variable("forecast events per year", "year-1", FORECAST)),
    forecast_q_independent=Variable(
        "forecast chance of leaving within a year if the cause acted alone", "1", FORECAST
    ),
    forecast_q_dependent=Variable(
        "forecast chance of leaving by the cause within a year while all causes act", "1", FORECAST
    ),
    forecast_rate_extended=Variable(
        "forecast_rate, carried to the table's last age as life expectancy needs it",
        "year-1",
        FORECAST,
    ),
    **with_limits(
        "forecast_rate_amount", Variable("forecast events per year, by amounts", "year-1", FORECAST)
    ),
    **with_limits(
        "forecast_ex", Variable("life expectancy at the rates of the year", "year", EXPECTANCY)
    ),
    **with_limits(
        "forecast_cohort_ex",
        Variable(
            "life expectancy of those who reach the age as the year starts", "year", EXPECTANCY
        ),
    ),
    forecast_fitted=Variable("rate fitted by the forecast's model", "year-1", FITTED),
    forecast_residual=Variable("deviance residual of the forecast's model", "1", FITTED),
    forecast_deviance=Variable("Poisson deviance of the forecast's model", "1", SUMMARY),
    forecast_degrees_of_freedom=Variable("cells fitted, less free parameters", "1", SUMMARY),
    forecast_k_drift=Variable("mean yearly step of forecast_k", "year-1", SUMMARY),
    forecast_k_sd=Variable("standard deviation of the yearly steps of forecast_k", "1", SUMMARY),
    forecast_k2_drift=Variable("mean yearly step of forecast_k2", "year-2", SUMMARY),
    forecast_k2_sd=Variable(
        "standard deviation of the yearly steps of forecast_k2", "year-1", SUMMARY
    ),
    **{
        f"backtest_{score}{ending}": Variable(f"back-test{words}: {text}", "1", SUMMARY)
        for ending, words in (("", ""), ("_no_change", " of no change"))
        for score, text in SCORES.items()
    },
    forecast_a=Variable("a(x), the level of the log rate at the age", "1", BY_AGE),
    forecast_b=Variable("b(x), the response of the log rate to forecast_k", "1", BY_AGE),
    forecast_k=Variable("k(t) or k1(t), the index of the year", "1", BY_YEAR),
    forecast_k2=Variable("k2(t), the slope of the log rate along age", "year-1", BY_YEAR),
    forecast_g=Variable("g(t - x), the effect of the cohort on the log rate", "1", BY_COHORT),
    improvement=Variable(
        "share by which the rate fell each year, along its log-linear trend", "1", IMPROVEMENT
    ),
)
