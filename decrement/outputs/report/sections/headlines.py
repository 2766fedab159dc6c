"""The top of the page: what the table covers, and its headline figures."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from decrement.datasets.table import ALL
from decrement.errors import counted
from decrement.outputs.report.excerpt import Excerpt
from decrement.outputs.report.sections.graduation import SIGNIFICANCE
from decrement.outputs.report.sections.provenance import summed_parts
from decrement.outputs.summary import RATIOS, Figure, headline_figures
from decrement.outputs.text import MISSING, WITHHELD, count, fixed, total

_MOST_ANSWERS = 12
_MOST_GROUPS = 3
_SIZES = ("events", "exposure", "rate")
_TREND_YEARS = 5


@dataclass(frozen=True)
class Headline:
    """One figure in large type."""

    label: str
    value: str
    detail: str = ""
    changes: tuple[str, ...] = ()


def scope(excerpt: Excerpt) -> list[str]:
    """The ages, years, causes and groups of the table."""
    table = excerpt.table
    first, end = table["age"].values[0], table["age"].values[-1] + table["age_width"].values[-1]
    last = excerpt.age_labels[-1] if math.isinf(end) else int(end) - 1
    if "entry_age" in table.dims:
        first = min(first, table["entry_age"].values[0])
    parts = [_span(excerpt.scale.title(), first, last)]
    if excerpt.study.publish.at_ages:
        parts = [f"At {excerpt.axis_noun} {', '.join(excerpt.age_labels)}"]
    if excerpt.dated:
        years = table["calendar"].values
        parts.append(_span("Year", years[0], years[-1] + table["calendar_width"].values[-1] - 1))
    named = (dim for dim in ("cause", "group") if list(table[dim].values) != [ALL])
    return [*parts, *(counted(table.sizes[dim], dim) for dim in named)]


def headlines(excerpt: Excerpt) -> list[Headline]:
    """What the study is for, then the size of the experience and the verdict on its graduation."""
    return [each for kind in (_answers, _size, _tests) for each in kind(excerpt)]


def compared_with(excerpt: Excerpt) -> str:
    """Which release the changes are from, in words; empty if there is none."""
    previous = excerpt.publication.previous
    if previous is None:
        return ""
    return (
        f"The last release is {previous.attrs['release']}. “decrement diff” says why figures moved."
    )


def _span(noun: str, first: object, last: object) -> str:
    return f"{noun} {first}" if first == last else f"{noun}s {first} to {last}"


def _size(excerpt: Excerpt) -> Iterator[Headline]:
    if excerpt.study.publish.is_of_indicators:
        return
    counts = excerpt.publication.reconciliation.counts
    used, read = total(counts.rows_used), total(counts.rows_read)
    yield Headline("Rows used", used, "" if read == WITHHELD else f"of {read} read")
    if not excerpt.has_counts:
        return
    years = np.concatenate(
        [[], *(part.values.ravel() for part in summed_parts(excerpt, "exposure"))]
    )
    known = years[np.isfinite(years)]
    if limit := excerpt.study.publish.suppress_below:
        yield Headline("Events", WITHHELD, f"as are counts from 1 to {limit - 1:,}")
    elif "events" in excerpt and (known.size or counts.events_tabulated):
        yield Headline("Events", count(counts.events_tabulated), "tabulated")
    if known.size:
        where = f", in {known.size:,} of {years.size:,} cells" * (known.size < years.size)
        exposure = fixed(known.sum(), 0 if known.sum() >= 100 else 2)
        yield Headline("Exposure", exposure, f"years{where}")


def _answers(excerpt: Excerpt) -> Iterator[Headline]:
    """Of many groups only the largest, which is the whole if the table has it."""
    labels = excerpt.table["group"].values
    groups = {None, *(labels if len(labels) <= _MOST_GROUPS else [labels[excerpt.main_group]])}
    shown = [
        each
        for each in excerpt.figures
        if each.name not in _SIZES
        and each.group in groups
        and (each.name in RATIOS or each.cause in (None, *excerpt.causes))
        and (each.name != "rate_standardised" or excerpt.table.sizes["cause"] == 1)
    ]
    if len(shown) > _MOST_ANSWERS:
        # The longest follow-up of each curve leaves room for the other curves.
        shown = list({each.key[: -1 if each.is_share else None]: each for each in shown}.values())
    previous = excerpt.publication.previous
    before = {} if previous is None else {each.key: each for each in headline_figures(previous)}
    for figure in shown[:_MOST_ANSWERS]:
        scale = 1e5 if figure.name.startswith("rate_standardised") else 1
        own, old = (_times(scale, each) for each in (figure, before.get(figure.key, figure)))
        unit = "years" if figure.is_in_years else "per 100,000" * (scale > 1)
        detail = " ".join(filter(None, (unit, f"({own.interval})" * (own.interval != MISSING))))
        changes = list(_trend(excerpt, own, scale))
        if figure.key in before:
            when = f" for {old.period}" * (old.period != own.period)
            change = own.change_text(own.value - old.value)
            same = (old.value, old.period) == (own.value, own.period)
            changes.append(
                "as in the last release"
                if same
                else f"{change} since the last release ({old.text()}{when})"
            )
        elif previous is not None:
            changes.append("not in the last release")
        detail = ", ".join(filter(None, (detail, own.period)))
        values = [scale * each.value for each in excerpt.figures if _is_like(each, figure)]
        if len(values) > _MOST_GROUPS:
            changes.append(
                f"from {own.text(min(values))} to {own.text(max(values))} in {len(values):,} groups"
            )
        yield Headline(own.label, own.text(), detail, tuple(changes))


def _is_like(one: Figure, other: Figure) -> bool:
    return (one.title, one.basis, one.cause) == (other.title, other.basis, other.cause)


def _times(scale: float, figure: Figure) -> Figure:
    value, lower, upper = (scale * each for each in (figure.value, figure.lower, figure.upper))
    return replace(figure, value=value, lower=lower, upper=upper)


def _trend(excerpt: Excerpt, figure: Figure, scale: float) -> Iterator[str]:
    """The change from five years before, or from the earliest period since then."""
    if not figure.period or figure.calendar is None:
        return
    labels = {dim: getattr(figure, str(dim)) for dim in excerpt.table[figure.name].dims}
    history = excerpt.table[figure.name].sel(labels | {"calendar": slice(None)}).values
    years = excerpt.table["calendar"].values
    earlier = np.flatnonzero(np.isfinite(history) & (years < figure.calendar))
    recent = earlier[years[earlier] >= labels["calendar"] - _TREND_YEARS]
    for at in recent[:1] if recent.size else earlier[-1:]:
        change = figure.change_text(figure.value - scale * history[at])
        yield f"{change} since {excerpt.period_labels[at]}"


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
