"""Each variable's rule of suppression. A new variable is one more name in one of these lists."""

from decrement.transforms.suppress import reach
from decrement.transforms.suppress.reach import Rule


def _with_select(names: str) -> str:
    return " ".join(f"{name} select_{name}" for name in names.split())


_NAMES: dict[Rule, str] = {
    reach.nowhere: "flag select_exposure "
    + _with_select("exposure_amount exposure_amount_squared"),
    reach.exposure: "exposure",
    reach.own_cell: "exposure_initial "
    + _with_select("events events_amount events_amount_squared"),
    reach.own_rate: _with_select(
        "rate rate_lower rate_upper rate_amount rate_amount_lower rate_amount_upper rate_amount_se"
    ),
    reach.own_probability: _with_select("q_independent q_independent_amount"),
    reach.any_cause: "ax time_away q_compared "
    + _with_select("q_dependent q_total q_dependent_amount q_total_amount"),
    reach.own_group: "at_start entries exits net_entries net_entries_early",
    reach.fitted: "rate_graduated rate_graduated_lower rate_graduated_upper",
    reach.fitted_any_cause: "q_independent_graduated q_dependent_graduated q_total_graduated",
    reach.own_class: "nmx nax nqx",
    reach.classes_before: "lx",
    reach.classes_up_to: "ndx nLx ndx_cause",
    reach.classes_from: "ex ex_lower ex_upper ex_deleted ex_gini ex_sd median_life",
    reach.all_classes: "Tx stationary_share birth_rate",
}
RULES = {name: rule for rule, names in _NAMES.items() for name in names.split()}
