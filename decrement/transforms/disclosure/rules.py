"""For each variable, the cells in which it would give a small count away.

A rule gives a mask, or None for no cell. A figure that lacks one of the mask's dimensions sums
over it, so it is withheld if any cell along that dimension is. A variable with no rule is withheld
whole.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from decrement.datasets.table import ALL, kind_of
from decrement.datasets.variables import INPUT_VARIABLES
from decrement.models.life_table.rules import FITTED_FROM
from decrement.transforms.graduate.variables import in_each_use
from decrement.transforms.standard.variables import INITIAL_EXPOSURE
from decrement.transforms.totals import VARIABLES as SINGLE_YEARS

# A fitted rate this close to the crude one is the crude one.
_SAME_RATE = 1e-6
_MOST_BY_COALE_AND_DEMENY = 1.66


@dataclass(frozen=True)
class SmallCounts:
    """Masks of the cells that must not be shown."""

    table: xr.Dataset
    limit: int
    fits_too: bool
    """Whether what was fitted to such a count is withheld as well."""
    prefix: str = ""
    """`"select_"` for the masks of the select table."""

    def of(self, counts: str) -> xr.DataArray:
        """Where a variable of counts is small; nowhere if the table lacks it."""
        if counts not in self.table:
            return xr.zeros_like(self.table["group"], bool)
        return (self.table[counts] > 0) & (self.table[counts] < self.limit)

    @property
    def exposure_is_derived(self) -> bool:
        """From movements the exposure is a formula in the events, which can be solved for them."""
        return kind_of(self.table) == "movements"

    @cached_property
    def events(self) -> xr.DataArray:
        """The small counts of events."""
        return self.of(f"{self.prefix}events")

    @cached_property
    def crude_rates(self) -> xr.DataArray:
        """The crude rates that show a small count, be it by way of the exposure."""
        return self.events | self.events.any("cause") if self.exposure_is_derived else self.events

    @cached_property
    def fits(self) -> xr.DataArray:
        """The causes and groups whose fit is withheld. A fit may span all ages and years."""
        return any_along(self.crude_rates, "cause", "group") & self.fits_too

    @cached_property
    def rates_in_use(self) -> xr.DataArray:
        """The withheld rates among those that later stages use: graduated if any, else crude."""
        crude, graduated = (self.table.get(f"{self.prefix}rate{end}") for end in ("", "_graduated"))
        if crude is None or graduated is None:
            return self.crude_rates
        fitted = graduated.notnull() & ~_same(graduated, crude)
        if (name := f"{self.prefix}q_instant") in self.table and f"{name}_graduated" in self.table:
            # A spike keeps its crude share, though its graduated central rate differs.
            share = self.table[name]
            fitted = fitted & ~((share > 0) & _same(self.table[f"{name}_graduated"], share))
        return (self.crude_rates & ~fitted) | (self.fits & fitted)

    @cached_property
    def smoothed(self) -> xr.DataArray:
        """The classes where the life table has put a law of its own in place of the rates."""
        table = self.table
        if "nmx" not in table or "rate" not in table:
            return xr.zeros_like(table["group"], bool)
        rates = table.get("rate_graduated", table["rate"]).fillna(table["rate"])
        return table["nmx"].notnull() & ~_same(table["nmx"], rates.sum("cause", min_count=1))

    @cached_property
    def classes(self) -> xr.DataArray:
        """The classes of the life table that would show a small count."""
        small = self.events.any("cause")
        classes = self.rates_in_use.any("cause") & ~self.smoothed
        # Where the law stands in, the causes still share it by their crude counts.
        if self.fits_too or self.table.sizes["cause"] > 1:
            old = small & (self.table["age"] >= FITTED_FROM)
            classes = classes | (self.smoothed & old.any("age"))
        # Coale and Demeny's nax of ages 1 to 4 is a formula in the infants' rate.
        if "nax" in self.table:
            children = (self.table["age"] == 1) & (self.table["age_width"] == 4)
            by_formula = children & (self.table["nax"] < _MOST_BY_COALE_AND_DEMENY)
            classes = classes | (by_formula & classes.isel(age=0, drop=True))
        # A given ax is often a formula in the crude rate.
        return classes | (small & self.table["ax"].notnull()) if "ax" in self.table else classes


def any_along(mask: xr.DataArray, *dims: object) -> xr.DataArray:
    """Whether the mask holds anywhere, for each label of these dimensions."""
    return mask.any([dim for dim in mask.dims if dim not in dims])


def _same(rate: xr.DataArray, other: xr.DataArray) -> xr.DataArray:
    return abs(rate - other) <= _SAME_RATE * other


Rule = Callable[[SmallCounts, str], xr.DataArray | None]

_WITHIN_CAUSE = ("age", "calendar", "group")


def nowhere(small: SmallCounts, name: str) -> None:
    """It owes nothing to a count."""


def anywhere(small: SmallCounts, name: str) -> xr.DataArray:
    """It may draw on any cell of the table."""
    return own_group(small, name).any()


def own_group(small: SmallCounts, name: str) -> xr.DataArray:
    """It links the cells of a group, as lives do that pass from one age to the next."""
    main, select, away = (
        any_along(small.of(counts), "group")
        for counts in ("events", "select_events", "events_away")
    )
    return main | select | away


def own_count(small: SmallCounts, name: str) -> xr.DataArray:
    """It is a count of events. It is withheld where it is small, or its cause's events are."""
    return small.events | small.of(name)


def own_cause(small: SmallCounts, name: str) -> xr.DataArray:
    """It comes from its own cause's count."""
    return small.events


def any_cause(small: SmallCounts, name: str) -> xr.DataArray:
    """It comes from the counts of all causes in its cell."""
    return small.events.any("cause")


def while_away(small: SmallCounts, name: str) -> xr.DataArray:
    """It also counts the events of lives who were away."""
    return small.events | small.of("events_away")


def exposure(small: SmallCounts, name: str) -> xr.DataArray | None:
    """It is safe where it was measured, and not where it was derived from the events."""
    return any_cause(small, name) if small.exposure_is_derived else None


def crude_rate(small: SmallCounts, name: str) -> xr.DataArray:
    """It comes from its own cause's count and the exposure."""
    return small.crude_rates


def crude_probability(small: SmallCounts, name: str) -> xr.DataArray:
    """Under some methods and timings it draws on the counts of other causes."""
    return _with_other_causes(small.crude_rates, small.table, name)


def fit(small: SmallCounts, name: str) -> xr.DataArray:
    """It describes a fit."""
    return small.fits


def departure_from_fit(small: SmallCounts, name: str) -> xr.DataArray:
    """It sets the counts against a fit, so with the fit it gives them back."""
    return small.crude_rates | small.fits


def graduated_rate(small: SmallCounts, name: str) -> xr.DataArray:
    """It comes from its own cause's fit, unless that is the crude rate again."""
    return small.rates_in_use


def graduated_probability(small: SmallCounts, name: str) -> xr.DataArray:
    """Under some timings it draws on the rates of other causes."""
    return _with_other_causes(small.rates_in_use, small.table, name)


def graduated_causes(small: SmallCounts, name: str) -> xr.DataArray:
    """It comes from the rates of all causes, crude for those that are not graduated."""
    return small.rates_in_use.any("cause")


def own_class(small: SmallCounts, name: str) -> xr.DataArray:
    """It takes the life table's rate in its own class."""
    return small.classes


def classes_before(small: SmallCounts, name: str) -> xr.DataArray:
    """It takes the life table's rates in the classes before its own."""
    return small.classes.cumsum("age") > small.classes


def classes_up_to(small: SmallCounts, name: str) -> xr.DataArray:
    """It takes the life table's rates in its own class and all before it."""
    return small.classes.cumsum("age") > 0


def classes_from(small: SmallCounts, name: str) -> xr.DataArray:
    """It takes the life table's rates in its own class and all after it."""
    return small.classes.cumsum("age") - small.classes < small.classes.sum("age")


def all_classes(small: SmallCounts, name: str) -> xr.DataArray:
    """It takes the whole life table of its period."""
    return small.classes.any("age")


def all_periods(small: SmallCounts, name: str) -> xr.DataArray:
    """It takes the life tables of several periods, as a cohort does."""
    return any_along(small.classes, "group")


def all_life_tables(small: SmallCounts, name: str) -> xr.DataArray:
    """It takes the life tables of other groups too."""
    return small.classes.any()


def segment(small: SmallCounts, name: str) -> xr.DataArray:
    """It sums the counts compared with a standard. Breakdowns could be set against each other.

    The figure for the whole experience gives away only the sum of its withheld counts. It stays
    if, in each cause, that sum is not small itself and could be made up in several ways.
    """
    table = small.table
    compared = table.get("expected_events", table["expected_events_total"]).notnull()
    hidden = table["events"].where(small.events & compared)
    cells, total = hidden.count(_WITHIN_CAUSE), hidden.sum(_WITHIN_CAUSE)
    blurred = (total >= small.limit) & (cells < total) & (total < cells * (small.limit - 1))
    shown = any_along(small.crude_rates & compared, "cause") | (
        any_along(small.of("select_events"), "cause") & any_along(compared, "cause")
    )
    # Records are also broken down by clocks that the cells do not have.
    whole, tiny = table["segment_by"] == ALL, small.of("smr_actual")
    return (shown & ~(blurred & whole)).any("cause") | tiny | (tiny.any() & ~whole)


def expected_in_segment(small: SmallCounts, name: str) -> xr.DataArray | None:
    """It sums the exposures compared with a standard."""
    return segment(small, name) if small.exposure_is_derived or _runs_on(small) else None


def expected_in_cell(small: SmallCounts, name: str) -> xr.DataArray | None:
    """It shows a count if the exposure does, or if each event adds to the exposure."""
    return small.events.any("cause") if _runs_on(small) else exposure(small, name)


def any_segment(small: SmallCounts, name: str) -> xr.DataArray:
    """It is fitted to all the counts, on clocks that the cells may not have."""
    return anywhere(small, name) | small.of("smr_actual").any()


def _runs_on(small: SmallCounts) -> bool:
    return bool(small.table["expected_events_total"].attrs.get(INITIAL_EXPOSURE))


def _with_other_causes(own: xr.DataArray, table: xr.Dataset, name: str) -> xr.DataArray:
    """An independent probability that is `1 - exp(-rate)` says no more than its rate does."""
    rate = table.get(name.replace("q_independent", "rate"), np.nan)
    restates_rate = abs(table[name] + np.expm1(-rate)) <= 1e-14
    return own | (own.any("cause") & ~restates_rate)


# The rules that look at the variable itself. Any other gives all its variables one mask.
BY_NAME = (own_count, crude_probability, graduated_probability)


_BAND = ("", "_lower", "_upper")
_LIFE_TABLE = ("nmx", "nax", "nqx", "lx", "ndx", "nLx", "Tx", "ex")


def _and_select(*names: str) -> list[str]:
    return [prefix + name for name in names for prefix in ("", "select_")]


def _and_limits(*names: str) -> list[str]:
    return [name + end for name in names for end in _BAND]


_NAMES: dict[Rule, list[str]] = {
    nowhere: [
        *("flag", "select_exposure", "grr"),
        *_and_select("exposure_amount", "exposure_amount_squared"),
    ],
    exposure: ["exposure"],
    expected_in_cell: _and_select("expected_events", "expected_events_total"),
    any_segment: _and_limits("relativity", "relative_survival"),
    anywhere: [name for name in INPUT_VARIABLES if re.search("at_risk|events_timed", name)]
    + list(SINGLE_YEARS),
    own_group: ["at_start", "entries", "exits", "net_entries", "net_entries_early"],
    own_count: [name for name, entry in INPUT_VARIABLES.items() if entry.counts_events],
    own_cause: [
        "exposure_initial",
        *_and_select("events_amount", "events_amount_squared"),
    ],
    any_cause: [
        *("ax", "q_compared", "time_away", "mean_duration", "q_temporary", "q_temporary_new"),
        *_and_select("q_dependent", "q_total", "q_dependent_amount", "q_total_amount"),
        *_and_select(*_and_limits("q_instant", "q_instant_amount")),
    ],
    while_away: ["q_temporary_dependent"],
    crude_rate: [
        *_and_select(*_and_limits("rate", "rate_amount"), "rate_amount_se"),
        *_and_limits("rate_standardised", "rate_standardised_total"),
    ],
    crude_probability: _and_select("q_independent", "q_independent_amount"),
    graduated_rate: in_each_use(*_and_limits("rate_graduated")),
    graduated_probability: in_each_use("q_independent_graduated"),
    graduated_causes: in_each_use("q_dependent_graduated", "q_total_graduated"),
    fit: [
        *in_each_use("graduation_edf", "smoothing_age", "smoothing_calendar", "test_cells"),
        *in_each_use("law_parameter", "law_parameter_se", "law_rank"),
        "rate_graduated_covariance",
    ],
    departure_from_fit: [
        *in_each_use("residual", "test_statistic", "test_p", "contagion", "law_aic", "spike"),
        *in_each_use(*_and_limits("rate_during_graduated", "q_instant_graduated")),
        *("kullback", "kullback_p"),
    ],
    segment: [
        *_and_limits("smr", "smr_amount"),
        *("smr_actual", "smr_credibility", "smr_blended"),
        *("smr_amount_actual", "smr_amount_credibility", "smr_amount_blended"),
    ],
    expected_in_segment: ["smr_expected", "smr_amount_expected"],
    own_class: ["nmx", "nax", "nqx"],
    classes_before: ["lx"],
    classes_up_to: ["ndx", "nLx", "ndx_cause", *_and_limits("survival", "cumulative_incidence")],
    classes_from: [
        *_and_limits("ex"),
        *("ex_deleted", "eventual_probability", "ex_gini", "ex_gini_bound", "ex_sd"),
        *("ex_mean_difference", "ex_relative_deviation", "median_life", "life_disparity"),
    ],
    all_classes: [
        *(f"abridged_{name}" for name in _LIFE_TABLE),
        *("Tx", "stationary_share", "stable_share", "birth_rate", "nrr", "growth_rate"),
        *("generation_length", "fertility_factor", "mortality_reduction", "scheme_entrants"),
        *("fertility_factor_traded", "fertility_factor_series", "mortality_reduction_traded"),
        *("projected_population", "projected_population_replacement", "momentum"),
        *("projected_births", "projected_births_replacement"),
    ],
    all_periods: [
        *("cohort_nqx", "cohort_lx", "cohort_ex", "cohort_ex_observed", "cohort_extinct"),
        *_and_limits("chain_survivors", "chain_deaths", "chain_deaths_cause", "chain_last_age"),
        "chain_extinct",
    ],
    all_life_tables: ["ex_gap"],
}
RULES = {name: rule for rule, names in _NAMES.items() for name in names}
