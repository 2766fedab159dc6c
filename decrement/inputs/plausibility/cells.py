"""The review of a table of cells, be it the study's input or a side table."""

import re
from collections.abc import Iterator

import numpy as np
import xarray as xr

from decrement.config.input import TableSource
from decrement.config.study import Tabulation
from decrement.datasets.labels import class_label
from decrement.datasets.table import GROUP_JOINER
from decrement.datasets.window import Cells, Regrouping
from decrement.errors import Refusal, listing
from decrement.inputs.causes import CauseMap
from decrement.inputs.cells.arrays import CellArrays
from decrement.inputs.cells.causes import CENSORED
from decrement.inputs.cells.classes import age_band, is_total, is_unstated
from decrement.inputs.cells.long_table import NO_AGE, NO_CAUSE, NOWHERE
from decrement.inputs.files.labels import plain
from decrement.inputs.files.sheet import folded_name
from decrement.inputs.plausibility.keys import idle_keys_of_cells, idle_keys_of_input
from decrement.inputs.plausibility.rates import (
    fertility_warnings,
    open_class_warnings,
    rate_warnings,
)
from decrement.inputs.plausibility.totals import total_warnings
from decrement.inputs.plausibility.words import means_no_event
from decrement.models.arrays import Array, Mask

# What programs write for a figure that is withheld or not known.
_PLACEHOLDERS = [
    *(float(digit * n) for digit in "789" for n in range(3, 10)),
    *(10.0**n - less for n in range(3, 10) for less in (2, 3)),
    *(99, 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99, 32767, 65535, 2**31 - 1),
]
_MOST_TRIED = 300
_OUT_OF_LINE = 10
_SCALED = re.compile(
    r"thousand|million|tausend|millier|migliaia|\bmiles\b|\b000s?\b|\b1[,.]?000s\b"
)


def review_input(arrays: CellArrays, cells: Cells, settings: Tabulation, causes: CauseMap) -> None:
    """Warn of what cannot be meant in the study's own table."""
    rows, source = arrays.rows, settings.input
    _review_rows(arrays, source, causes)
    _review_lacking(arrays, cells.years, source.absent == "zero")
    table = cells.table.isel(age=cells.ages.inside, calendar=cells.years.inside)
    name = " and ".join(rows.files.texts[:2])
    is_mortal = settings.time.scale == "age" and not settings.events_recur
    for text in (
        *rate_warnings(table, name, is_mortal),
        *(open_class_warnings(table, name) if settings.time.scale == "age" else ()),
        *idle_keys_of_input(settings, "cause" in rows.labels),
    ):
        rows.parsed.warn(text)


def review_side_table(arrays: CellArrays, table: xr.Dataset, source: TableSource) -> None:
    """Warn of what cannot be meant in a standard, a population or a schedule of fertility."""
    parsed, name = arrays.rows.parsed, arrays.rows.files.texts[0]
    _review_rows(arrays, source, CauseMap(None, None))
    if "exposure" in arrays.cubes:
        dims = [dim for dim in table["rate"].dims if dim != "cause"]
        exposure = arrays.cubes["exposure"][:-1].reshape([table.sizes[dim] for dim in dims])
        table = table.assign(exposure=(dims, exposure))
        table["events"] = table["rate"] * table["exposure"]
    is_fertility = parsed.wanted.one_of == ("rate",)
    for text in (
        *(fertility_warnings(table, name) if is_fertility else rate_warnings(table, name, True)),
        *(open_class_warnings(table, name) if arrays.rows.labels["age"].texts != [NO_AGE] else ()),
    ):
        parsed.warn(text)


def _review_rows(arrays: CellArrays, source: TableSource, causes: CauseMap) -> None:
    rows = arrays.rows
    bare = any((band := age_band(text)) and band.upper is None for text in rows.labels["age"].texts)
    for text in (
        *_scaled_headers(arrays),
        *_placeholders(arrays),
        *_marks_among_causes(arrays, causes),
        *_absent_totals(arrays, source),
        *_unstated_lives(arrays),
        *_competing_causes(arrays, source),
        *(total_warnings(arrays) if source.totals != () else ()),
        *idle_keys_of_cells(source, rows.files.texts[0], rows.values, bare),
    ):
        rows.parsed.warn(text)


def _scaled_headers(arrays: CellArrays) -> Iterator[str]:
    rows = arrays.rows
    for role in sorted(rows.values.keys() & {"events", "exposure", "at_start"}):
        row = int(rows.having(role).argmax())
        if _SCALED.search(plain(column := rows.column(role, row))):
            yield (
                f"{rows.location(row)}: {column} is named as if in thousands or millions, but is "
                "read as it stands. Multiply it out, or rename the column."
            )


def _placeholders(arrays: CellArrays) -> Iterator[str]:
    """Figures such as 9999 that are far out of line with the ages and years beside them."""
    rows, placement = arrays.rows, arrays.placement
    for role in sorted(
        rows.values.keys() & {"events", "exposure", "at_start", "population", "rate"}
    ):
        values, cube = rows.values[role], arrays.cubes[role]
        at = np.flatnonzero(np.isin(values, _PLACEHOLDERS))
        at = at[(placement.cell[at] != NOWHERE) & ~(rows.bad | rows.from_register())[at]]
        cause = arrays.assigned.cause[at] if cube.ndim == 4 else np.zeros(len(at), int)
        at, cause = at[cause != NOWHERE], cause[cause != NOWHERE]
        cube = cube.reshape(*placement.shape, -1)
        suspect = np.zeros(cube.shape, bool)
        cells = (*np.unravel_index(placement.cell[at], placement.shape), cause)
        suspect[cells] = True
        # Honest figures hit on the small ones by chance, so the largest are tried first.
        tried = np.argsort(-values[at], kind="stable")[:_MOST_TRIED]
        wrong = [
            at[n]
            for n in tried
            if _is_out_of_line(arrays, role, cube, suspect, [int(axis[n]) for axis in cells])
        ]
        # One retirement age may well have just 99 events.
        if wrong and (len(wrong) > 1 or values[wrong[0]] > 99 or role == "rate"):
            row = int(wrong[0])
            yield (
                f"{rows.location(row)}: {rows.column(role, row)} is a figure such as 99 or 9999 "
                "that often marks a withheld one, and is far out of line with the ages beside it. "
                "If it is such a mark, leave it blank, there and wherever else it stands."
            )


def _is_out_of_line(
    arrays: CellArrays, role: str, cube: Array, suspect: Mask, place: list[int]
) -> bool:
    age, year, group, cause = place
    width, lower = arrays.placement.ages.width, arrays.placement.ages.lower
    if age == len(width) or (np.isinf(width[age]) and role not in ("events", "rate")):
        return False
    figures = cube[:-1, :, group, cause]
    usable = ~suspect[:-1, :, group, cause] & ~np.isnan(figures)
    ages = np.flatnonzero(usable[:, year])
    beside = [(other, year) for other in (*ages[ages < age][-1:], *ages[ages > age][:1])]
    years = [other for other in (year - 1, year + 1) if 0 <= other < figures.shape[1]]
    beside += [(age, other) for other in years if usable[age, other]]
    if not beside:
        return False
    around = tuple(np.array(beside).T)
    sizes = np.broadcast_to(np.where(np.isinf(width), 1, width)[:, None], figures.shape)
    if role == "rate":
        return bool(figures[age, year] > _OUT_OF_LINE * figures[around].max())
    if role == "events" and (at_risk := arrays.cubes.keys() & {"exposure", "at_start"}):
        sizes = arrays.cubes[min(at_risk)][:-1, :, group]
    with np.errstate(divide="ignore", invalid="ignore"):
        own, others = figures[age, year] / sizes[age, year], (figures[around] + 1) / sizes[around]
    # Infants die at many times the rate of the next class, and so may those of a wide last class.
    leaps = (lower[age] == 0 or np.isinf(width[age])) and role == "events" and own < 0.5
    factor = _OUT_OF_LINE * (30 if leaps and not years else 1)
    return bool((own > factor * others).all() and figures[age, year] > figures[around].max())


def _marks_among_causes(arrays: CellArrays, causes: CauseMap) -> Iterator[str]:
    labels = arrays.codes.labels
    for text, cause in zip(labels.texts, arrays.codes.meanings, strict=True):
        if cause in (causes.catch_all, text) and means_no_event(text) and not causes.lists(text):
            yield (
                f"{arrays.rows.first_location(labels.where({text}))}: the label "
                f'"{text}" counts as the cause "{cause}". If it stands for no event, add it to '
                "censored; if for all causes, to totals; and otherwise list it in [causes]."
            )


def _unstated_lives(arrays: CellArrays) -> Iterator[str]:
    """Only events of unstated age can be spread, or counted as set aside."""
    rows = arrays.rows
    ages = rows.labels["age"]
    unstated = ages.where(set(filter(is_unstated, ages.texts)))
    for role in sorted(rows.values.keys() & {"exposure", "at_start", "population"}):
        if (lost := unstated & (rows.values[role] > 0)).any():
            yield (
                f"{rows.first_location(lost)}: the {role} of unstated age is in no class. "
                "If it is a large share, add it to the ages in the file."
            )


def _competing_causes(arrays: CellArrays, source: TableSource) -> Iterator[str]:
    """Where each cause's figure depends on the others, none can be passed over."""
    rows, codes = arrays.rows, arrays.codes
    is_filtered = any(
        folded_name(name) in map(folded_name, ("cause", *layout.columns_of("cause")))
        for layout in source.layouts()
        for name in (*layout.only, *layout.leave_out)
    ) and not all(map(is_total, codes.labels.texts))
    if "at_start" in rows.values and is_filtered:
        mend = "List them as censored instead, so that they count as exits."
    elif "q_dependent" in rows.values and (is_filtered or CENSORED in codes.meanings):
        mend = "Keep them, perhaps as one cause under [causes]."
    else:
        return
    yield (
        f"{rows.files.texts[0]}: some causes are passed over, so those who leave by them are taken "
        f"to stay, and q_independent is too low. {mend}"
    )


def _absent_totals(arrays: CellArrays, source: TableSource) -> Iterator[str]:
    if not source.totals:
        return
    texts = {plain(t) for each in arrays.rows.labels.values() for t in each.texts if t != NO_CAUSE}
    if not texts & set(map(plain, source.totals)):
        yield (
            f"totals for {arrays.rows.files.texts[0]} has no effect, since no row has the label "
            f"{listing(source.totals)}. Check its spelling, or take the key out."
        )


def _review_lacking(arrays: CellArrays, years: Regrouping, absent_is_zero: bool) -> None:
    """Years and groups for which there are rows of events but none of exposure, or the reverse.

    `absent = "zero"` makes zeros of them. A rate that is summed over such a year is wrong.
    """
    rows, placement = arrays.rows, arrays.placement
    if "exposure" not in rows.values or (rows.having("events") == rows.having("exposure")).all():
        return
    shape = placement.shape[1:]
    given = {}
    for role in ("events", "exposure"):
        cells = placement.cell[rows.having(role) & (placement.cell != NOWHERE)]
        counts = np.bincount(cells % (shape[0] * shape[1]), minlength=shape[0] * shape[1])
        given[role] = (counts.reshape(shape) > 0) & years.inside[:, None]
    events = np.nansum(arrays.cubes["events"][..., :-1], axis=(0, 3))
    exposure = np.nansum(arrays.cubes["exposure"], axis=0)
    both = given["events"] & given["exposure"]
    # A small area may have a year with no event, and so no row.
    rate = events[both].sum() / max(exposure[both].sum(), 1e-9)
    expected = exposure * rate * ~given["events"] * given["exposure"]
    lacking = {
        "exposure": given["events"] & ~given["exposure"] & (events > 0),
        "events": (expected.sum(axis=1) * ~given["events"].any(axis=1) > 10)[:, None]
        | (expected > 100),
    }
    for role, where in lacking.items():
        if not where.any():
            continue
        periods = np.flatnonzero(where.any(axis=1))
        lower, width = placement.years.lower, placement.years.width
        names = [class_label(lower[year], width[year]) for year in periods]
        place = f" for {listing(names)}" * ("calendar" in rows.labels)
        if given[role][periods[0]].any():
            group = placement.groups[where[periods[0]].argmax()]
            place += f' in the group "{GROUP_JOINER.join(group)}"'
        having = rows.having(role)
        file, other = (rows.first_file(x) for x in (having, ~having))
        text = f"{file} has no rows{place}, though {other} has."
        mend = "Add the rows, or leave those years or groups out with [time] or leave_out."
        is_merged = (years.parts[years.target[periods]] > 1).any()
        if absent_is_zero and role == "exposure" and is_merged:
            raise Refusal(f"{text} Their events would be set against other years' exposure. {mend}")
        rows.parsed.warn(f"{text}{' They are taken as zeros.' * absent_is_zero} {mend}")
