"""The findings of the standard stage, in plain words."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from decrement.config.standard import Standard
from decrement.datasets.flags import under_a_floor
from decrement.datasets.labels import period_name, tables_named, value_range
from decrement.datasets.reconciliation import Note
from decrement.datasets.table import ALL, each_basis
from decrement.errors import listing
from decrement.transforms.standard.own_total import beside_totals, columns_of_differences
from decrement.transforms.variables import ENDS

_STAGE = "standard"
_MOST_LISTED = 6
# No experience is this much lighter than a standard that was meant for it.
_TOO_FEW = 0.1
_PER = 100_000


def review_standard(table: xr.Dataset, settings: Standard) -> list[Note]:
    """Actual over expected for the whole experience, and the range of the standardised rates."""
    notes = []
    for name, part in each_basis(table, "smr"):
        basis = f' under "{name}"' * bool(name)
        own = name in settings.each_basis() and settings.each_basis()[name].own_total
        notes += [*(_among_groups if own else _comparison)(part, basis)]
        notes += _relativities(part, basis)
    if "smr" in table:
        said = table["smr"].attrs
        notes += [Note(_STAGE, text) for text in said.get("comment", "").splitlines()]
        notes += [
            Note(_STAGE, text, warning=True) for text in said.get("warnings", "").splitlines()
        ]
    notes += _standardised(table)
    if columns := columns_of_differences(table):
        notes += _differences(table, columns)
    return notes


def _among_groups(table: xr.Dataset, basis: str) -> Iterator[Note]:
    """Against its own total the whole has the ratio 1, so only those of the groups say anything."""
    ratios = table["smr"].load()[table["segment_by"].values == "group"]
    if ratios.notnull().any():
        yield Note(_STAGE, f"Actual over expected by group{basis}: {value_range(ratios, '.0%')}.")


def _differences(table: xr.Dataset, columns: list[str]) -> Iterator[Note]:
    figures = {"rate_standardised_total": "standardised rates", "ex": "life expectancies"}
    for name, words in figures.items():
        if f"{name}_difference" in table:
            limits = table[[f"{name}_difference_lower", f"{name}_difference_upper"]]
            limits = limits.isel(age=0, missing_dims="ignore").compute()
            period, when = _last_period(table, limits[f"{name}_difference_lower"])
            lower, upper = limits.isel(calendar=period).values()
            at = f" at {table['age'].values[0]}" * (name == "ex")
            yield Note(
                _STAGE,
                f"Of {int(lower.count()):,} {words}{at}{when}, the limits put "
                f"{int((lower > 0).sum()):,} above their total's and "
                f"{int((upper < 0).sum()):,} below.",
            )
        elif name in table and beside_totals(table[[name]], columns) is None:
            yield Note(
                _STAGE,
                "To have each group's difference from its total, with limits, list "
                f"{listing(columns)} as add_totals under [grid].",
            )


def _last_period(table: xr.Dataset, values: xr.DataArray) -> tuple[int, str]:
    """The place of the last period that has a figure and, if there are several, words for it."""
    known = values.notnull().any([dim for dim in values.dims if dim != "calendar"])
    period = int(np.flatnonzero(known).max(initial=0))
    return period, f" in {period_name(table, period)}" * (len(known) > 1)


def _comparison(table: xr.Dataset, basis: str) -> Iterator[Note]:
    ratios = table[[name for name in table if str(name).startswith("smr")]].compute()
    wholes = np.flatnonzero((ratios["segment_by"] == ALL) & ratios["smr_expected"].notnull())
    for place in wholes[:_MOST_LISTED]:
        segment = ratios.isel(segment=place)
        label = basis + ("" if len(wholes) == 1 else f" for {segment['segment'].item()}")
        if float(segment["smr_expected"]) == 0:
            text = f"No event is expected{label}: check the standard table's rates, and ages."
            yield Note(_STAGE, text, warning=True)
        elif np.isfinite(segment["smr"]):
            parts = [_ratio(segment, "smr", "lives")]
            parts += [_ratio(segment, "smr_amount", "amounts")] if "smr_amount" in table else []
            yield Note(_STAGE, f"Actual over expected{label}: {'; '.join(parts)}.")
            if "smr_completed" in segment:
                yield Note(_STAGE, _with_late_reports(segment, label))
            if segment["smr_upper"] < _TOO_FEW:
                yield Note(
                    _STAGE,
                    f"Over {1 / _TOO_FEW:.0f} times the actual events are expected{label}. If the "
                    "standard is per thousand, set per = 1000 beside its path, as in table = "
                    '{ path = "standard.csv", per = 1000 }. A factor in per cent needs per = 100.',
                    warning=True,
                )


def _with_late_reports(segment: xr.Dataset, label: str) -> str:
    parts = [
        "{:.1%} by {by} (95% interval {:.1%} to {:.1%})".format(
            *(float(segment[f"{name}_completed{end}"]) for end in ENDS), by=by
        )
        for name, by in (("smr", "lives"), ("smr_amount", "amounts"))
        if name in segment and np.isfinite(segment[name])
    ]
    return (
        f"With the {float(segment['smr_unreported']):,.1f} events still to be reported, actual "
        f"over expected{label} is {'; '.join(parts)}."
    )


def _relativities(table: xr.Dataset, basis: str) -> Iterator[Note]:
    if "relativity" not in table:
        return
    value, lower, upper = (table[f"relativity{end}"].values for end in ENDS)
    levels = table["level"].values
    if np.isnan(value).all() and basis:
        return
    apart = [n for n in np.flatnonzero((lower > 1) | (upper < 1)) if not levels[n].endswith("base")]
    effects = [f"{levels[n]} {value[n]:.2f} ({lower[n]:.2f} to {upper[n]:.2f})" for n in apart]
    more = f"; and {len(effects) - _MOST_LISTED:,} more" * (len(effects) > _MOST_LISTED)
    found = (
        "; ".join(effects[:_MOST_LISTED]) + more or "no level differs from its first beyond chance"
    )
    yield Note(_STAGE, f"With the other factors held fixed{basis}: {found}.")
    if (unknown := np.isnan(value)).any() and not basis:
        yield Note(
            _STAGE,
            f"There is no relativity for {listing(levels[unknown])}: no exposure, or the same "
            "lives as in the levels of another factor. Take one of the two out of factors.",
            warning=True,
        )


def _ratio(segment: xr.Dataset, name: str, basis: str) -> str:
    ratio, lower, upper, credibility = (
        float(segment[name + end]) for end in (*ENDS, "_credibility")
    )
    if np.isnan(ratio):
        return f"none by {basis}"
    return (
        f"{ratio:.1%} by {basis} (95% interval {lower:.1%} to {upper:.1%}, "
        f"credibility {credibility:.2f})"
    )


def _standardised(table: xr.Dataset) -> Iterator[Note]:
    if "rate_standardised_total" not in table:
        return
    said = table["rate_standardised"].attrs.get("comment", "").splitlines()
    yield from (Note(_STAGE, text) for text in said)
    bases = each_basis(table[["rate_standardised_total"]].compute(), "rate_standardised_total")
    # A basis that names no population has no such rate.
    given = [(name, part) for name, part in bases if part["rate_standardised_total"].count()]
    for name, part in given or bases[:1]:
        total, basis = part["rate_standardised_total"], f' under "{name}"' * bool(name)
        if given:
            period, when = _last_period(table, total)
            rates = f"{value_range(total.isel(calendar=period) * _PER, ',.1f')} per {_PER:,} a year"
            yield Note(_STAGE, f"Standardised rate of all causes{basis}{when}: {rates}.")
        if (missing := total.isnull() & ~under_a_floor(table)).any():
            yield Note(
                _STAGE,
                f"There is no standardised rate{basis} for {tables_named(table, missing)}: "
                "a class of the standard population has no exposure, or its events are unreported. "
                "Narrow ages under [standard], or pool years under [grid].",
                warning=True,
            )
