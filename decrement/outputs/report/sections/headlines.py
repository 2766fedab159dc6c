"""The top of the page: what the table covers, and its headline figures."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from decrement.datasets.table import ALL, each_basis
from decrement.datasets.totals import counted_once
from decrement.errors import counted
from decrement.outputs.report.excerpt import Excerpt
from decrement.outputs.report.sections.graduation import SIGNIFICANCE
from decrement.outputs.text import MISSING, WITHHELD, between, count, fixed, percent, total

_MOST_OF_A_KIND = 4


@dataclass(frozen=True)
class Headline:
    """One figure in large type."""

    label: str
    value: str
    detail: str = ""


def scope(excerpt: Excerpt) -> list[str]:
    """The ages, years, causes and groups of the table."""
    table = excerpt.table
    first, end = table["age"].values[0], table["age"].values[-1] + table["age_width"].values[-1]
    last = excerpt.age_labels[-1] if math.isinf(end) else int(end) - 1
    parts = [_span(excerpt.scale.title(), first, last)]
    if excerpt.dated:
        years = table["calendar"].values
        parts.append(_span("Year", years[0], years[-1] + table["calendar_width"].values[-1] - 1))
    named = (dim for dim in ("cause", "group") if list(table[dim].values) != [ALL])
    return [*parts, *(counted(table.sizes[dim], dim) for dim in named)]


def headlines(excerpt: Excerpt) -> list[Headline]:
    """The size of the experience, and the main result of each stage that has one."""
    return [each for kind in (_size, _expectancies, _ratios, _tests) for each in kind(excerpt)]


def _span(noun: str, first: object, last: object) -> str:
    return f"{noun} {first}" if first == last else f"{noun}s {first} to {last}"


def _size(excerpt: Excerpt) -> Iterator[Headline]:
    counts = excerpt.publication.reconciliation.counts
    used, read = total(counts.rows_used), total(counts.rows_read)
    yield Headline("Rows used", used, "" if read == WITHHELD else f"of {read} read")
    if not excerpt.has_counts:
        return
    once = counted_once(excerpt.table)
    parts = [once[name].values for name in ("exposure", "select_exposure") if name in once]
    years = np.concatenate([part.ravel() for part in parts])
    known = years[np.isfinite(years)]
    if limit := excerpt.study.publish.suppress_below:
        yield Headline("Events", WITHHELD, f"as are counts from 1 to {limit - 1:,}")
    elif known.size or counts.events_tabulated:
        yield Headline("Events", count(counts.events_tabulated), "tabulated")
    if known.size:
        where = f", in {known.size:,} of {years.size:,} cells" * (known.size < years.size)
        exposure = fixed(known.sum(), 0 if known.sum() >= 100 else 2)
        yield Headline("Exposure", exposure, f"years{where}")


def _expectancies(excerpt: Excerpt) -> Iterator[Headline]:
    if "ex" not in excerpt:
        return
    for group in excerpt.groups[:_MOST_OF_A_KIND]:
        value, *limits = (
            fixed(excerpt.at(name, group)[excerpt.first_age], 2)
            for name in ("ex", "ex_lower", "ex_upper")
            if name in excerpt
        )
        if value != MISSING:
            label = " · ".join(filter(None, (excerpt.expectancy, excerpt.name(group=group))))
            interval = f" ({between(*limits)})" if limits and MISSING not in limits else ""
            yield Headline(label, value, f"years{interval}{excerpt.when}")


def _ratios(excerpt: Excerpt) -> Iterator[Headline]:
    wholes = [
        (("Actual over expected", basis, label * (label != ALL)), table.sel(segment=label))
        for basis, table in each_basis(excerpt.table, "smr")
        for label in table["segment"].values[table["segment_by"].values == ALL]
    ]
    for title, whole in wholes[:_MOST_OF_A_KIND]:
        for name, weight in (("smr", "lives"), ("smr_amount", "amounts")):
            if name in excerpt:
                value, *limits = (
                    percent(float(whole[name + end])) for end in ("", "_lower", "_upper")
                )
                if value != MISSING:
                    detail = f"by {weight} ({between(*limits)})"
                    yield Headline(" · ".join(filter(None, title)), value, detail)


def _tests(excerpt: Excerpt) -> Iterator[Headline]:
    if "test_p" not in excerpt:
        return
    p_values = excerpt.table["test_p"].values
    if made := int(np.isfinite(p_values).sum()):
        passed = f"{(p_values >= SIGNIFICANCE).sum():,} of {made:,}"
        which = ", of those not withheld" if excerpt.study.publish.suppress_below else ""
        yield Headline(
            "Tests of the graduation", passed, f"passed at the {SIGNIFICANCE:.0%} level{which}"
        )
