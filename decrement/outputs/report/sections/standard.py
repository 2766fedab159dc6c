"""The experience against a standard table, and rates for a standard population."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from decrement.datasets.table import ALL
from decrement.outputs.report.blocks import Alert, Block, Cell, Column, Paragraph, Table, intervals
from decrement.outputs.report.figures import Panel, figure
from decrement.outputs.report.numbers import between, column, counts, percent
from decrement.outputs.report.scales import Axis
from decrement.outputs.report.view import YEAR, View

_MOST_BREAKDOWNS = 10
_MOST_SEGMENTS = 50
_PER = 100_000
_LIMITS = ("", "_lower", "_upper")


def actual_against_expected(view: View) -> Iterator[Block]:
    """A table for each breakdown of the experience."""
    if "smr" not in view:
        return
    ratios = view.table[[name for name in view.table if str(name).startswith("smr")]].compute()
    by = ratios["segment_by"].values
    breakdowns = list(dict.fromkeys(by))
    yield Paragraph(
        "The events that happened, over those that the standard table expects from the same "
        "exposure, in all periods and groups. The drawn bar is the 95% interval and the upright "
        "line is 100%. A ratio is marked if its interval leaves out 100%. "
        + ratios["smr"].attrs.get("comment", "")
    )
    for name in breakdowns[:_MOST_BREAKDOWNS]:
        title = "The whole experience" if name == ALL else f"By {name.replace('_', ' ')}"
        yield Table(title, _ratios(ratios.isel(segment=by == name)), most=_MOST_SEGMENTS)
    if rest := breakdowns[_MOST_BREAKDOWNS:]:
        yield Paragraph(f"table.nc also has the breakdowns by {'; '.join(rest)}.")


def standardised(view: View) -> Iterator[Block]:
    """The directly standardised rate of all causes together."""
    name = "rate_standardised_total"
    if name not in view:
        return
    rate, lower, upper = (_PER * view.every_group(name + end) for end in _LIMITS)
    yield Table(
        f"All causes in every group{view.when}",
        [
            ("Group", view.table["group"].values.tolist()),
            (f"Rate per {_PER:,} a year", column(rate, 1)),
            ("95% interval", list(map(between, column(lower, 1), column(upper, 1)))),
            ("", intervals(rate, lower, upper)),
        ],
        "The rate that each group would have with the ages of the standard population.",
    )
    if len(view.years) > 1:
        yield figure(
            "The standardised rate over time",
            "All causes together. A change here is not due to the population growing older.",
            [[Panel("", view.lines(view.years, _PER * view.over_time(name)))]],
            YEAR,
            Axis(f"Rate per {_PER:,} a year", include=(0,)),
        )


def _ratios(part: xr.Dataset) -> list[Column]:
    ratio, lower, upper = (part[f"smr{end}"].values for end in _LIMITS)
    columns: list[Column] = [
        ("Segment", part["segment"].values.tolist()),
        ("Actual", counts(part["smr_actual"].values)),
        ("Expected", column(part["smr_expected"].values, 1)),
        ("Ratio", _marked(ratio, lower, upper)),
        ("95% interval", list(map(between, map(percent, lower), map(percent, upper)))),
        ("", intervals(ratio, lower, upper, reference=1)),
        ("Credibility", column(part["smr_credibility"].values, 2)),
    ]
    if "smr_amount" in part:
        columns.append(("By amounts", _marked(*(part[f"smr_amount{e}"].values for e in _LIMITS))))
    return columns


def _marked(ratio: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> list[Cell]:
    apart = (lower > 1) | (upper < 1)
    return [Alert(t) if far else t for t, far in zip(map(percent, ratio), apart, strict=True)]
