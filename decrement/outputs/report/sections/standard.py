"""The experience against a standard table, and rates for a standard population."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from decrement.datasets.table import ALL, each_basis
from decrement.outputs.report.blocks import (
    Alert,
    Block,
    Column,
    Paragraph,
    Table,
    TableCell,
    intervals,
)
from decrement.outputs.report.charts import ChartAxis, Panel, figure
from decrement.outputs.report.excerpt import YEAR, Excerpt
from decrement.outputs.text import between, column, counts, percent

_MOST_BREAKDOWNS = 10
_MOST_SEGMENTS = 50
_PER = 100_000
_LIMITS = ("", "_lower", "_upper")


def actual_against_expected(excerpt: Excerpt) -> Iterator[Block]:
    """A table for each breakdown of the experience."""
    if "smr" not in excerpt:
        return
    ratios = excerpt.table[
        [name for name in excerpt.table if str(name).startswith("smr")]
    ].compute()
    by = ratios["segment_by"].values
    breakdowns = list(dict.fromkeys(by))
    yield Paragraph(
        "The events that happened, over those that the standard table expects from the same "
        "exposure, in all periods and groups. The drawn bar is the 95% interval and the upright "
        "line is 100%. A ratio is marked if its interval leaves out 100%. "
        + ratios["smr"].attrs.get("comment", "")
    )
    for basis, own in each_basis(ratios, "smr"):
        for name in breakdowns[:_MOST_BREAKDOWNS]:
            title = "The whole experience" if name == ALL else f"By {name.replace('_', ' ')}"
            part = own.isel(segment=by == name)
            if not basis or part["smr_expected"].count():
                yield Table(_under(title, basis), _ratios(part), most=_MOST_SEGMENTS)
    if rest := breakdowns[_MOST_BREAKDOWNS:]:
        yield Paragraph(f"table.nc also has the breakdowns by {'; '.join(rest)}.")
    for basis, own in each_basis(excerpt.table, "relativity"):
        value, lower, upper = (own[f"relativity{end}"].values for end in _LIMITS)
        if not np.isnan(value).all():
            yield Table(
                _under("The effect of each factor", basis),
                [
                    ("Level", own["level"].values.tolist()),
                    ("Multiplier", _marked(value, lower, upper)),
                    ("95% interval", list(map(between, map(percent, lower), map(percent, upper)))),
                    ("", intervals(value, lower, upper, reference=1)),
                ],
                "From a Poisson regression. Each level is set against the first of its factor, "
                "with the other factors held fixed.",
                most=_MOST_SEGMENTS,
            )


def standardised(excerpt: Excerpt) -> Iterator[Block]:
    """The directly standardised rate of all causes together."""
    name = "rate_standardised_total"
    if name not in excerpt:
        return
    if "basis" in excerpt.table[name].dims:
        yield Paragraph("Each basis has rates of its own, which are in the file standardised.")
        return
    rate, lower, upper = (_PER * excerpt.every_group(name + end) for end in _LIMITS)
    yield Table(
        f"All causes in every group{excerpt.when}",
        [
            ("Group", excerpt.table["group"].values.tolist()),
            (f"Rate per {_PER:,} a year", column(rate, 1)),
            ("95% interval", list(map(between, column(lower, 1), column(upper, 1)))),
            ("", intervals(rate, lower, upper)),
        ],
        "The rate that each group would have with the ages of the standard population.",
    )
    if len(excerpt.years) > 1:
        yield figure(
            "The standardised rate over time",
            "All causes together. A change here is not due to the population growing older.",
            [[Panel("", excerpt.lines(excerpt.years, _PER * excerpt.over_time(name)))]],
            YEAR,
            ChartAxis(f"Rate per {_PER:,} a year", include=(0,)),
        )


def _under(title: str, basis: str) -> str:
    return f"{title}, under {basis}" if basis else title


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


def _marked(ratio: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> list[TableCell]:
    apart = (lower > 1) | (upper < 1)
    return [Alert(t) if far else t for t, far in zip(map(percent, ratio), apart, strict=True)]
