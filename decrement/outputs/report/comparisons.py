"""Actual and expected events as the report breaks them down: published segments, and cells."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import xarray as xr

from decrement.config.standard import Basis
from decrement.config.study import Study
from decrement.datasets.labels import class_label
from decrement.datasets.table import ALL, group_coordinates, kind_of, scale_of, steps_per_year
from decrement.datasets.totals import periods_overlap, totals_of
from decrement.models.poisson import full_credibility

_NOUNS = {"calendar": "year", "entry_age": "entry age"}
PARTS = ("select", "ultimate")


@dataclass(frozen=True)
class Cells:
    """Events on two clocks and group. A sum with a withheld count in it is missing."""

    levels: dict[str, list[str]]
    """The labels along each clock."""
    actual: np.ndarray
    expected: np.ndarray


@dataclass(frozen=True)
class Comparison:
    """One basis against the sum of some causes."""

    basis: str
    causes: list[str]
    segment_cause: str
    """The cause that its segments name, if the basis compares several apart."""
    full: float
    """The events that give full credibility."""
    cells: dict[str, Cells]
    """Under "" for the whole experience, or else under "ultimate" and "select"."""


@dataclass(frozen=True)
class Breakdown:
    """The published segments of a part of the experience, by at most two factors."""

    part: str
    factors: list[str]
    segments: list[tuple[int, str, list[str]]]
    """The place, the cause and the levels of each."""


def breakdowns(table: xr.Dataset) -> list[Breakdown]:
    """The segments, with their labels taken apart."""
    if "segment_by" not in table.coords:
        return []
    places = defaultdict(list)
    for place, by in enumerate(table["segment_by"].values):
        places[str(by)].append(place)
    columns = {n: table[n].attrs.get("long_name", n) for n in group_coordinates(table)}
    causes = "|".join(map(re.escape, sorted(table["cause"].values, key=len, reverse=True)))
    labels, found = table["segment"].values, []
    for by, own in places.items():
        names = [] if by == ALL else by.split(", ")
        part = names.pop(0) if names and names[0] in PARTS else ""
        words = "".join(f"{re.escape(_NOUNS.get(name, name))} (.*?), " for name in names)
        pattern = re.compile(f"{part and part + ', '}(?:cause ({causes}), |{ALL}, )?{words}", re.S)
        matches = [(at, pattern.fullmatch(f"{labels[at]}, ")) for at in own]
        segments = [(at, each[1] or "", list(each.groups()[1:])) for at, each in matches if each]
        if len(names) <= 2:
            found.append(Breakdown(part, [columns.get(name, name) for name in names], segments))
    return found


def comparisons(
    table: xr.Dataset, study: Study, published: list[Breakdown], is_select: bool
) -> list[Comparison]:
    """Each basis, once for each cause that it compares apart."""
    if not {"smr", "smr_amount", "expected_events", "expected_events_total"} & set(table):
        return []
    settings = study.standard.each_basis() if study.standard else {}
    wholes = {
        cause: place
        for each in published
        if not (each.part or each.factors)
        for place, cause, _ in each.segments
    }
    found = []
    for basis in map(str, table["basis"].values) if "basis" in table.dims else [""]:
        own = table.sel(basis=basis, drop=True) if basis else table
        keys = settings.get(basis, Basis())
        full = full_credibility(keys.credibility_probability, keys.credibility_tolerance)
        apart = _compared_apart(own, wholes)
        summed = apart or list(keys.causes or map(str, table["cause"].values))
        for cause, causes in ({c: [c] for c in apart} if apart[1:] else {"": summed}).items():
            cells = {
                part: each
                for part in (PARTS if is_select else ("",))
                if (each := _cells(own, part, causes, keys, by_cause=bool(apart)))
            }
            whole = own.isel(segment=wholes[cause]) if cause in wholes else xr.Dataset()
            sound = not study.publish.at_ages and _agree(table, cells, whole, keys)
            found.append(Comparison(basis, causes, cause, full, cells if sound else {}))
    return found


def _compared_apart(table: xr.Dataset, wholes: dict[str, int]) -> list[str]:
    if "expected_events" in table:
        known = table["expected_events"].variable.count(["age", "calendar", "group"]).values
        return list(map(str, table["cause"].values[known > 0]))
    ratios = table["smr" if "smr" in table else "smr_amount"].values if wholes else np.empty(0)
    return [cause for cause, place in wholes.items() if cause and np.isfinite(ratios[place])]


def _cells(
    table: xr.Dataset, part: str, causes: list[str], keys: Basis, *, by_cause: bool
) -> Cells | None:
    prefix = "select_" * (part == "select")
    name = f"{prefix}expected_events{'' if by_cause else '_total'}"
    if name not in table or f"{prefix}events" not in table:
        return None
    dims = ("entry_age", "duration") if prefix else ("age", "calendar")
    chosen = {"cause": np.flatnonzero(np.isin(table["cause"].values, causes))}
    actual, expected = (
        (each.isel(chosen).sum("cause", skipna=False) if "cause" in each.dims else each)
        .transpose(*dims, "group")
        .values
        for each in (table[f"{prefix}events"].variable, table[name].variable)
    )
    lower, steps = table[dims[0]].values, 1 if prefix else steps_per_year(table)
    ends = lower + (1 if prefix else table["age_width"].values)
    clock = "entry_age" if prefix else scale_of(table)
    band = steps * (1 if clock == "duration" else keys.age_band)
    firsts = np.unique(lower // band, return_index=True)[1]
    years = zip(
        lower[firsts] // steps, np.ceil(ends[np.r_[firsts[1:] - 1, -1]] / steps), strict=True
    )
    widths = np.ones(table.sizes["duration"]) if prefix else table["calendar_width"].values
    levels = {
        clock: [class_label(first, end - first) for first, end in years],
        dims[1]: list(map(class_label, table[dims[1]].values, widths)),
    }
    # A cell with no expected events is no part of the comparison.
    sums = (np.where(np.isnan(expected), 0, each) for each in (actual, expected))
    return Cells(levels, *(np.add.reduceat(each, firsts) for each in sums))


def _agree(table: xr.Dataset, cells: dict[str, Cells], whole: xr.Dataset, keys: Basis) -> bool:
    """Whether the cells hold the events compared. `ages` may have left out part of a cell."""
    parts = ~totals_of(table)
    sums = [
        sum(getattr(each, name)[..., parts].sum() for each in cells.values())
        for name in ("actual", "expected")
    ]
    given = [float(whole.get(name, np.nan)) for name in ("smr_actual", "smr_expected")]
    if periods_overlap(table) or np.isnan([*sums, *given]).any():
        return keys.ages is None or kind_of(table) != "records"
    return bool(np.allclose(sums, given, rtol=1e-6))
