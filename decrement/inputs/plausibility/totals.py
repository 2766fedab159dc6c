"""Causes, groups, ages and years that hold others, though nothing declares them totals."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from decrement.errors import listing
from decrement.inputs.cells.arrays import CellArrays
from decrement.inputs.cells.causes import additive
from decrement.inputs.cells.long_table import ADJUSTMENTS, COHORT, NO_CAUSE, NOWHERE, sums_at
from decrement.inputs.files.labels import plain
from decrement.models.arrays import Array, Integers, Mask

_WHOLE = re.compile(r"^(?:all|any|every\w*|alle|tous|toutes|tod[oa]s)\b|\b(?:sub-?)?total|combined")
_NO_WHOLE = re.compile(r"other|remain|\brest\b|disab|loss")
_PART = re.compile(r"\b(?:of which|of these|thereof|davon|darunter|dont|di cui|waarvan)\b")
# Totals are looked for among so many figures at most, and sums of only some labels among so many.
_MOST_FIGURES, _MOST_LABELS, _MOST_CELLS = 1_000_000, 60, 400
# How much likelier an agreement must be for a total than by chance, as a logarithm.
_SURE = np.log(1e4)


def total_warnings(arrays: CellArrays) -> Iterator[str]:
    """For each kind of label, the first that is the sum of others or is named as if it were."""
    rows, assigned = arrays.rows, arrays.assigned
    role = rows.by_cause
    placed = (arrays.placement.cell != NOWHERE) & ~rows.bad
    live = placed & rows.having(role) & (assigned.cause != NOWHERE)
    live &= assigned.cause < len(assigned.causes)
    for name in rows.labels if role not in ADJUSTMENTS else ():
        labels = arrays.codes.labels if name == "cause" else rows.labels[name]
        is_count = role in ("events", "population")
        if (
            len(labels.texts) < 2
            or name in (*rows.parsed.wanted.clocks, COHORT)
            or not (is_count or name == "cause")
        ):
            continue
        figures = _by_label(arrays, name, live, additive(role, assigned.own))
        exposure = figures[:0]
        if name != "cause" and "exposure" in rows.values:
            exposed = placed & ~np.isnan(rows.values["exposure"])
            exposure = _by_label(arrays, name, exposed, rows.values["exposure"], shared=True)
        figures = np.concatenate([exposure, figures])
        is_axis = name in ("age", "calendar")
        texts = _uncoded(arrays) if name == "cause" else labels.texts
        found = _by_figures(figures, texts, 0.5 * is_count, in_part=not is_axis)
        if not found and not is_axis:
            found = _by_name(figures, texts)
            if not found and (part := next((t for t in texts if _PART.search(plain(t))), None)):
                yield (
                    f"{rows.first_location(labels.where({part}))}: the {name} "
                    f'"{part}" is named as a part of another, but is added to it. Pass over it '
                    f"with {_leaving_out(name, part)}."
                )
        if found:
            whole, parts = labels.texts[found[0]], [labels.texts[part] for part in found[1]]
            yield (
                f"{rows.first_location(labels.codes == found[0])}: the {name} "
                f'"{whole}" looks as if it held {listing(parts, most=4)}, which then count twice. '
                f"If so, pass over it with {_leaving_out(name, whole)}; if not, set totals = []."
            )


def _leaving_out(name: str, label: str) -> str:
    key = name if re.fullmatch(r"\w+", name, re.ASCII) else f'"{name}"'
    return f'leave_out = {{ {key} = "{label}" }}'


def _uncoded(arrays: CellArrays) -> list[str]:
    """The causes' labels; but "" where ICD codes or `totals` already say what one holds."""
    codes = arrays.codes
    return [
        "" if text == NO_CAUSE or (spans and spans[-1].last - spans[0].first >= 100) else text
        for text, spans in zip(codes.labels.texts, codes.nesting.spans, strict=True)
    ]


def _by_label(
    arrays: CellArrays, name: str, live: Mask, values: Array, shared: bool = False
) -> Array:
    """The figures with a column for each label of one kind, and a row for each of the other cells.

    Figures are summed over the causes, unless these are the columns or `shared` among them.
    """
    placement = arrays.placement
    labels = arrays.codes.labels if name == "cause" else arrays.rows.labels[name]
    count, (_, years, groups) = len(labels.texts), placement.shape
    at = np.flatnonzero(live)
    cell = placement.cell[at]
    if name == "age":
        cell = cell % (years * groups)
    elif name == "calendar":
        cell = cell // (years * groups) * groups + cell % groups
    elif name != "cause":
        column = placement.group_columns.index(name)
        rest = [group[:column] + group[column + 1 :] for group in placement.groups]
        cell = cell - cell % groups + pd.factorize(pd.Series(rest))[0][cell % groups]
    used = np.zeros(placement.size, bool)
    used[cell] = True
    cells = np.flatnonzero(used)
    cells = cells[:: 1 + len(cells) * count // _MOST_FIGURES]
    row_of = np.full(placement.size, NOWHERE)
    row_of[cells] = np.arange(len(cells))
    row = row_of[cell]
    at, row = at[row != NOWHERE], row[row != NOWHERE]
    slots, size = row * count + labels.codes[at], len(cells) * count
    sums = sums_at(slots, values[at], size)
    if shared:
        sums /= np.bincount(slots, minlength=size).clip(min=1)
    figures = sums.reshape(len(cells), count)
    return figures[np.isfinite(figures).all(axis=1)]


def _by_figures(
    figures: Array, texts: list[str], rounding: float, in_part: bool
) -> tuple[int, Integers] | None:
    """A column that is the sum of all the others or, if `in_part`, of some of them."""
    sums = figures.sum(axis=0)
    filled = np.flatnonzero(sums > 0)
    if len(filled) < 3:
        return None
    largest = int(sums.argmax())
    others = filled[filled != largest]
    if (
        texts[largest]
        and _agreement(figures[:, largest], figures[:, others].sum(axis=1), rounding) > _SURE
    ):
        return largest, others
    if not in_part or not 3 < len(filled) <= _MOST_LABELS:
        return None
    sample = figures[:: 1 + len(figures) // _MOST_CELLS]
    for whole in (label for label in filled if texts[label]):
        within = (sample[:, filled] <= sample[:, [whole]] + rounding).all(axis=0)
        if len(parts := filled[within & (filled != whole)]) < 2:
            continue
        scale = np.sqrt(sample[:, [whole]] + rounding + 1e-12)
        shares, *_ = np.linalg.lstsq(sample[:, parts] / scale, sample[:, [whole]] / scale, None)
        chosen = parts[shares[:, 0] > 0.5]
        # Among many sets of labels, one will agree by chance more easily.
        needed = _SURE + len(parts) * np.log(2)
        summed = figures[:, chosen].sum(axis=1)
        # A copy of the whole beside a label that is nearly empty is no sum.
        is_sum = sums[chosen].max(initial=0) < 0.99 * sums[whole]
        if is_sum and _agreement(figures[:, whole], summed, rounding) > needed:
            return int(whole), chosen
    return None


def _agreement(whole: Array, parts: Array, rounding: float) -> float:
    """How unlikely it is that these agree in every cell by chance, as a logarithm; or else 0."""
    gap = np.abs(whole - parts) - rounding
    if (gap > 0.002 * whole).any():
        return 0.0
    whole, gap = whole[whole > 0], gap[whole > 0]
    allowed = rounding + (gap / whole).max(initial=1e-4) * whole
    # Unrelated figures of one size would differ by a fifth, and counts by their Poisson error too.
    scatter = np.maximum(0.2 * whole, np.sqrt(4 * np.pi * rounding * whole))
    return float(np.log(np.maximum(scatter / (2 * allowed), 1)).sum())


def _by_name(figures: Array, texts: list[str]) -> tuple[int, Integers] | None:
    """A label such as "All cancers" that is never below the others, or below those named alike."""
    names = [plain(text) for text in texts]
    filled = figures.sum(axis=0) > 0
    wholes = np.array([bool(_WHOLE.search(n)) and not _NO_WHOLE.search(n) for n in names])
    for whole in np.flatnonzero(wholes & filled):
        stems = set(re.findall(r"\b[a-z]{5}", _WHOLE.sub("", names[whole]))) - {"disea", "cause"}
        alike = np.array([any(stem in name for stem in stems) for name in names])
        others = filled & ~wholes & np.array([bool(name) for name in names])
        for parts in (others & (others.sum() > 1), others & alike):
            if parts.any() and (figures[:, parts].sum(axis=1) <= figures[:, whole] + 0.5).all():
                return int(whole), np.flatnonzero(parts)
    return None
