"""Each variable's rule of suppression. A variable with none is withheld whole."""

from decrement.transforms.disclosure import reach
from decrement.transforms.disclosure.reach import Rule

_BAND = ("", "_lower", "_upper")
_LIFE_TABLE = ("nmx", "nax", "nqx", "lx", "ndx", "nLx", "Tx", "ex")


def _and_select(*names: str) -> list[str]:
    return [prefix + name for name in names for prefix in ("", "select_")]


def _with_limits(*names: str) -> list[str]:
    return [name + end for name in names for end in _BAND]


_NAMES: dict[Rule, list[str]] = {
    reach.nowhere: [
        *("flag", "select_exposure", "grr"),
        *_and_select("exposure_amount", "exposure_amount_squared"),
    ],
    reach.exposure: ["exposure", "expected_events", "expected_events_total"],
    reach.own_group: ["at_start", "entries", "exits", "net_entries", "net_entries_early"],
    reach.own_count: [
        "exposure_initial",
        *_and_select("events", "events_amount", "events_amount_squared"),
    ],
    reach.any_cause: [
        *("ax", "q_compared", "time_away", "mean_duration", "q_temporary", "q_temporary_new"),
        *_and_select("q_dependent", "q_total", "q_dependent_amount", "q_total_amount"),
    ],
    reach.while_away: ["events_away", "q_temporary_dependent"],
    reach.crude_rate: [
        *_and_select(*_with_limits("rate", "rate_amount"), "rate_amount_se"),
        *_with_limits("rate_standardised", "rate_standardised_total"),
    ],
    reach.crude_probability: _and_select("q_independent", "q_independent_amount"),
    reach.graduated_rate: _and_select(*_with_limits("rate_graduated")),
    reach.graduated_probability: _and_select("q_independent_graduated"),
    reach.graduated_causes: [*_and_select("q_dependent_graduated"), "q_total_graduated"],
    reach.fit: [
        *_and_select("graduation_edf"),
        *("smoothing_age", "smoothing_calendar", "rate_graduated_covariance", "test_cells"),
        *("select_smoothing_entry_age", "select_smoothing_duration"),
        *("law_parameter", "law_parameter_se", "law_rank"),
    ],
    reach.departure_from_fit: [
        *_and_select("residual", "test_statistic", "test_p"),
        *("contagion", "law_aic", "kullback", "kullback_p"),
    ],
    reach.segment: [
        *_with_limits("smr", "smr_amount"),
        *("smr_actual", "smr_credibility", "smr_blended"),
        *("smr_amount_actual", "smr_amount_credibility", "smr_amount_blended"),
    ],
    reach.expected_in_segment: ["smr_expected", "smr_amount_expected"],
    reach.own_class: ["nmx", "nax", "nqx"],
    reach.classes_before: ["lx"],
    reach.classes_up_to: ["ndx", "nLx", "ndx_cause"],
    reach.classes_from: [
        *_with_limits("ex"),
        *("ex_deleted", "eventual_probability", "ex_gini", "ex_gini_bound", "ex_sd"),
        *("ex_mean_difference", "ex_relative_deviation", "median_life", "life_disparity"),
    ],
    reach.all_classes: [
        *(f"abridged_{name}" for name in _LIFE_TABLE),
        *("Tx", "stationary_share", "stable_share", "birth_rate", "nrr", "growth_rate"),
        *("generation_length", "fertility_factor", "mortality_reduction", "scheme_entrants"),
        *("fertility_factor_traded", "fertility_factor_series", "mortality_reduction_traded"),
        *("projected_population", "projected_population_replacement", "momentum"),
        *("projected_births", "projected_births_replacement"),
    ],
    reach.all_periods: [
        *("cohort_nqx", "cohort_lx", "cohort_ex", "cohort_ex_observed", "cohort_extinct"),
        *_with_limits("chain_survivors", "chain_deaths", "chain_deaths_cause", "chain_last_age"),
        "chain_extinct",
    ],
    reach.all_life_tables: ["ex_gap"],
}
RULES = {name: rule for rule, names in _NAMES.items() for name in names}
