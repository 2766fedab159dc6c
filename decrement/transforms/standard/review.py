"""The findings of the standard stage, in plain words."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from decrement.config.standard import Standard
from decrement.datasets.flags import Flag, flagged
from decrement.datasets.labels import tables_named, value_range
from decrement.datasets.reconciliation import Note
from decrement.datasets.table import ALL

_STAGE = "standard"
_MOST_LISTED = 6
_PER = 100_000


def review_standard(table: xr.Dataset, settings: Standard) -> list[Note]:
    """Actual over expected for the whole experience, and the range of the standardised rates."""
    return [*_comparison(table), *_standardised(table)]


def _comparison(table: xr.Dataset) -> Iterator[Note]:
    if "smr" not in table:
        return
    wholes = np.flatnonzero(table["segment_by"].values == ALL)
    for place in wholes[:_MOST_LISTED]:
        segment = table.isel(segment=place)
        label = "" if len(wholes) == 1 else f" for {segment['segment'].item()}"
        if float(segment["smr_expected"]) == 0:
            text = f"No event is expected{label}: check the standard table's rates, and ages."
            yield Note(_STAGE, text, warning=True)
        elif np.isfinite(segment["smr"]):
            parts = [_ratio(segment, "smr", "lives")]
            parts += [_ratio(segment, "smr_amount", "amounts")] if "smr_amount" in table else []
            yield Note(_STAGE, f"Actual over expected{label}: {'; '.join(parts)}.")
        elif np.isnan(segment["smr_actual"]):
            yield Note(_STAGE, f"Actual over expected{label} is withheld with the small counts.")
    if remarks := table["smr"].attrs.get("comment"):
        yield Note(_STAGE, remarks)


def _ratio(segment: xr.Dataset, name: str, basis: str) -> str:
    ratio, lower, upper, credibility = (
        float(segment[name + end]) for end in ("", "_lower", "_upper", "_credibility")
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
    total = table["rate_standardised_total"].load()
    text = table["rate_standardised"].attrs.get("comment", "")
    if total.notnull().any():
        text += f" All causes: {value_range(total * _PER, ',.1f')} per {_PER:,} a year."
    yield Note(_STAGE, text.strip())
    withheld = total.isnull() & flagged(table, Flag.SUPPRESSED).any(("age", "cause"))
    if withheld.any():
        where = tables_named(table, withheld)
        yield Note(_STAGE, f"The standardised rate is withheld with the small counts for {where}.")
    if (missing := total.isnull() & ~withheld).any():
        yield Note(
            _STAGE,
            f"There is no standardised rate for {tables_named(table, missing)}: a class of the "
            "standard population has no exposure, or its events are unreported. "
            "Narrow ages under [standard], or pool years under [grid].",
            warning=True,
        )
