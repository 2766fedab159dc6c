"""The experience against a standard table, and rates for a standard population."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from decrement.datasets.labels import class_label
from decrement.datasets.table import ALL, each_basis
from decrement.datasets.totals import totals_of
from decrement.models.poisson import actual_over_expected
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
from decrement.outputs.report.comparisons import PARTS, Comparison
from decrement.outputs.report.excerpt import YEAR, Excerpt
from decrement.outputs.summary import ENDS
from decrement.outputs.text import between, column, counts, percent

_MOST_BREAKDOWNS = 10
_MOST_SEGMENTS = 60
_MOST_DURATIONS = 13
_PER = 100_000


def actual_against_expected(excerpt: Excerpt) -> Iterator[Block]:
    """A table for each breakdown of the experience."""
    yield from _segments(excerpt)
    for basis, own in each_basis(excerpt.table, "relativity"):
        value, lower, upper = _with_limits(own, "relativity", "level")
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


def _segments(excerpt: Excerpt) -> Iterator[Block]:
    names = [str(name) for name in excerpt.table if str(name).startswith("smr")]
    if not names:
        return
    ratios = excerpt.table[names].compute()
    by = ratios["segment_by"].values
    # Those of one part repeat the whole's, and many groups are better ranked than listed.
    breakdowns = [
        name
        for name in dict.fromkeys(by)
        if name.partition(", ")[0] not in PARTS or name.partition(", ")[2] not in by
        if name not in PARTS and (name != "group" or excerpt.table.sizes["group"] <= _MOST_SEGMENTS)
    ]
    yield Paragraph(
        "The events that happened, over those that the standard table expects from the same "
        "exposure, in all periods. The drawn bar is the 95% interval and the upright "
        "line is 100%. A ratio is marked if its interval leaves out 100%. "
        + (ratios["smr"].attrs.get("comment", "") if "smr" in ratios else "")
    )
    for basis, own in each_basis(ratios, names[0]):
        for name in breakdowns[:_MOST_BREAKDOWNS]:
            title = "The whole experience" if name == ALL else f"By {name.replace('_', ' ')}"
            chosen = np.isin(by, [name, *PARTS] if name == ALL else [name])
            if basis:
                chosen &= np.any([own[each].notnull() for each in names], axis=0)
            yield Table(
                _under(title, basis), _ratios(own.isel(segment=chosen)), most=_MOST_SEGMENTS
            )
        for each in excerpt.comparisons[:_MOST_BREAKDOWNS]:
            if each.basis == basis and "select" in each.cells:
                yield _select_grid(excerpt, each)
    unlisted = ["group"] * ("group" in by and "group" not in breakdowns)
    if rest := [*unlisted, *breakdowns[_MOST_BREAKDOWNS:]]:
        yield Paragraph(f"table.nc also has the breakdowns by {'; '.join(rest)}.")


def _select_grid(excerpt: Excerpt, comparison: Comparison) -> Table:
    cells, durations = comparison.cells["select"], excerpt.table["duration"].values
    firsts = np.arange(0, len(durations), -(-len(durations) // _MOST_DURATIONS))
    actual, expected = (
        np.add.reduceat(each[..., ~totals_of(excerpt.table)].sum(axis=-1), firsts, axis=1)
        for each in (cells.actual, cells.expected)
    )
    ratio, lower, upper, *_ = actual_over_expected(
        actual, actual, expected, expected, comparison.full
    )
    headings = map(class_label, durations[firsts], np.diff(firsts, append=len(durations)))
    columns: list[Column] = [
        (heading, _marked(ratio[:, at], lower[:, at], upper[:, at]))
        for at, heading in enumerate(headings)
    ]
    title = ", ".join(filter(None, ("By age at entry and duration", comparison.segment_cause)))
    return Table(
        _under(title, comparison.basis),
        [("Age at entry", cells.levels["entry_age"]), *columns],
        "The select period of all groups by lives, with a column for each duration in years. A "
        "dash has nothing expected, or a withheld count in it.",
        style="crossed",
    )


def standardised(excerpt: Excerpt) -> Iterator[Block]:
    """The directly standardised rate of all causes together."""
    name = "rate_standardised_total"
    if name not in excerpt:
        return
    if "basis" in excerpt.table[name].dims:
        yield Paragraph("Each basis has rates of its own, which are in the file standardised.")
        return
    shown, which = excerpt.listed_groups
    rate, lower, upper = (_PER * excerpt.every_group(name + end)[shown] for end in ENDS)
    yield Table(
        f"All causes{which}{excerpt.when}",
        [
            ("Group", excerpt.table["group"].values[shown].tolist()),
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


def _values(part: xr.Dataset, name: str, dim: str = "segment") -> np.ndarray:
    return part[name].values if name in part else np.full(part.sizes[dim], np.nan)


def _with_limits(part: xr.Dataset, name: str, dim: str = "segment") -> list[np.ndarray]:
    return [_values(part, name + end, dim) for end in ENDS]


def _ratios(part: xr.Dataset) -> list[Column]:
    ratio, lower, upper = _with_limits(part, "smr")
    columns: list[Column] = [
        ("Segment", part["segment"].values.tolist()),
        ("Actual", counts(_values(part, "smr_actual"))),
        ("Expected", column(_values(part, "smr_expected"), 1)),
        ("Ratio", _marked(ratio, lower, upper)),
        ("95% interval", list(map(between, map(percent, lower), map(percent, upper)))),
        ("", intervals(ratio, lower, upper, reference=1)),
        ("Credibility", column(_values(part, "smr_credibility"), 2)),
    ]
    if "smr_amount" in part:
        columns.append(("By amounts", _marked(*_with_limits(part, "smr_amount"))))
    return columns


def _marked(ratio: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> list[TableCell]:
    apart = (lower > 1) | (upper < 1)
    return [Alert(t) if far else t for t, far in zip(map(percent, ratio), apart, strict=True)]
