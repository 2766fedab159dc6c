"""Checks of a table's figures, repeated cells and totals. Each rejects the rows at fault."""

import numpy as np
import pandas as pd

from decrement.errors import listing
from decrement.inputs.cells.causes import CauseAssignment, CauseLabels, exceeds
from decrement.inputs.cells.long_table import (
    BY_CAUSE,
    NO_CAUSE,
    NOWHERE,
    FigureRoles,
    LongTable,
    figure,
    sums_at,
)
from decrement.inputs.cells.placing import Placement
from decrement.inputs.files.labels import Labels
from decrement.models.arrays import Array, Integers, Mask, quotient

_TOLERANCE = 1e-9
_ADDITIVE = ("events", "exposure", "population")
# Parts are summed a slice at a time, so that the check adds little to the memory of a long file.
_SLICE = 1_000_000


def check_figures(rows: LongTable, placement: Placement) -> None:
    """Negative counts, probabilities outside 0 to 1, and an `ax` that passes its class."""
    for role, values in rows.values.items():
        if role.startswith("q_") or role == "nqx":
            wrong, fault = (values < 0) | (values > 1), "is outside 0 to 1"
            mend = "If the figures are per thousand, set per = 1000."
        elif role == "improvement":
            wrong, fault = np.abs(values) >= 1, "is not between -1 and 1"
            mend = "If the figures are percentages, set per = 100."
        else:
            wrong, fault = (values < 0) & (role != "net_entries"), "is negative"
            mend = "If it marks a missing figure, leave it blank."
        _reject_figure(rows, role, wrong, fault, mend)
        _reject_figure(rows, role, np.isinf(values) & ~wrong, "is infinite", "")
    for role, counted in (("events_amount", "events"), ("exposure_amount", "exposure")):
        if role in rows.values:
            wrong = (rows.values[role] > 0) & (rows.values[counted] == 0)
            _reject_figure(rows, role, wrong, f"has no {counted} beside it", "Check both columns.")
    if "events_amount_squared" in rows.values:
        least = quotient(rows.values["events_amount"] ** 2, np.maximum(rows.values["events"], 1))
        wrong = rows.values["events_amount_squared"] < 0.98 * least
        mend = "Give the sum of the squares, in the square of the unit of events_amount."
        _reject_figure(rows, "events_amount_squared", wrong, "is too small for its amounts", mend)
    if "ax" in rows.values:
        width = np.append(placement.ages.width, np.inf)
        widths = np.append(np.repeat(width, placement.size // len(width)), np.inf)
        wrong = rows.values["ax"] > widths[placement.cell]
        mend = "Give the years lived in the class, not the age at leaving."
        _reject_figure(rows, "ax", wrong, "is more than the width of its class", mend)


def _reject_figure(rows: LongTable, role: str, wrong: Mask, fault: str, mend: str) -> None:
    def example(row: int) -> str:
        value = figure(rows.values[role][row])
        return f"{rows.column(role, row)} {value} at {rows.cell(row)} {fault}"

    rows.reject(wrong, f"{role} {fault}", example, mend)


def check_repeats(rows: LongTable, among: Mask, placement: Placement, codes: Labels) -> None:
    """Cells that are given twice. Every copy is bad, since row order must not matter."""
    live = among & (placement.cell != NOWHERE)
    keys = placement.cell * len(codes.texts) + codes.codes
    ordered = keys[live]
    ordered.sort()
    twice = ordered[1:][ordered[1:] == ordered[:-1]]
    if not twice.size:
        return
    repeated = live & np.isin(keys, twice)

    def example(row: int) -> str:
        others = np.flatnonzero(repeated & (keys == keys[row]))
        other = others[others != row][0]
        return f"the cell {rows.cell(row)} is repeated on {rows.location(other, row)}"

    for file, _ in rows.by_file(repeated):
        mend = "Give each cell once." + _naming(
            rows.parsed.unused_columns[file], rows.parsed.wanted
        )
        rows.reject(repeated & rows.files.where({file}), "repeated cell", example, mend)


def _naming(unused: list[str], wanted: FigureRoles) -> str:
    """How to read the columns that may tell repeated cells apart."""
    if not unused:
        return ""
    naming = (
        f" If a column tells the rows apart ({listing(unused)}), name it as calendar, cause or "
        "group"
    )
    if wanted.scale:
        return f"{naming} under [input.columns]. add_totals under [grid] then adds groups up."
    return f'{naming} for this table, as in {{ path = "...", columns.group = "{unused[0]}" }}.'


def check_register_causes(rows: LongTable, codes: CauseLabels) -> None:
    """An event of a register cannot be a total over causes."""
    rows.reject(
        rows.from_register() & (codes.labels.codes == codes.total),
        "a total in a register",
        lambda row: f"the event at {rows.cell(row)} has no single cause, as other rows have",
        'Give it one, as in labels = {cause = "..."}, or list its label in [causes].',
    )


def check_shared(rows: LongTable, placement: Placement) -> None:
    """Figures that belong to a whole cell, such as exposure, must be the same on each row of it."""
    for role in (role for role in rows.values if role not in BY_CAUSE):
        apart = rows.having(role) & ~rows.having(rows.by_cause)
        if apart.any():
            causes = rows.labels.get("cause") or Labels.same("", len(rows))
            check_repeats(rows, apart, placement, causes)
        _check_agreement(rows, role, placement)


def _check_agreement(rows: LongTable, role: str, placement: Placement) -> None:
    values, cell, size = rows.values[role], placement.cell, placement.size
    given = (cell != NOWHERE) & ~rows.bad & ~np.isnan(values)
    least, most = np.full(size + 1, np.inf), np.full(size + 1, -np.inf)
    where, figures = cell[given], values[given]
    np.minimum.at(least, where, figures)
    np.maximum.at(most, where, figures)
    differs = most - least > _TOLERANCE * np.abs(most)

    def example(row: int) -> str:
        other = np.flatnonzero(given & (cell == cell[row]) & (values != values[row]))[0]
        return (
            f"{rows.column(role, row)} at {rows.cell(row, without=['cause'])} is "
            f"{figure(values[row])}, but {figure(values[other])} on {rows.location(other, row)}"
        )

    rows.reject(
        given & differs[cell],
        f"{role} differs within a cell",
        example,
        f"Repeat the {role} of the whole cell on the row of each cause; it is counted once.",
    )


def check_cells(
    rows: LongTable, placement: Placement, cubes: dict[str, Array], events_recur: bool
) -> Mask:
    """Cells whose figures cannot hold together."""
    impossible = np.zeros(placement.shape, bool)

    def reject(cells: Mask, reason: str, text: str, figures: list[Array], mend: str) -> None:
        def example(row: int) -> str:
            numbers = (figure(each.ravel()[placement.cell[row]]) for each in figures)
            return f"at {rows.cell(row, without=['cause'])}, {text.format(*numbers)}"

        impossible[cells] = True
        rows.reject(placement.rows_in(cells), reason, example, mend)

    if "q_dependent" in cubes:
        total = np.nansum(cubes["q_dependent"], axis=-1)
        reject(
            total > 1 + _TOLERANCE,
            "dependent probabilities sum to more than 1",
            "q_dependent sums to {} over the causes, which is more than 1",
            [total],
            "If each is the chance of a cause acting alone, give it as q_independent.",
        )
    if "lx" in cubes:
        lx = cubes["lx"][..., 0]
        before = np.concatenate([lx[:1], lx[:-1]])
        reject(
            lx > before,
            "survivors rise with age",
            "lx is {}, which is more than the {} of the class before",
            [lx, before],
            "Survivors can only fall; check that lx names their column.",
        )
    if "at_start" not in cubes:
        return impossible
    net = net_entries(cubes)
    if "net_entries" in cubes:
        reject(
            np.abs(net - cubes["net_entries"]) > 1e-6,
            "net_entries is not entries less exits",
            "net_entries is {}, but entries less exits is {}",
            [cubes["net_entries"], net],
            "Neither of them counts the listed events.",
        )
    events, lives = np.nansum(cubes["events"], axis=-1), cubes["at_start"] + net
    reject(
        (events * (not events_recur)) > lives + _TOLERANCE * np.abs(lives),
        "more events than lives",
        "there are {} events, but at_start plus entries less exits leaves only {} lives",
        [events, lives],
        "Exits and net_entries must not count the listed events.",
    )
    return impossible


def net_entries(cubes: dict[str, Array]) -> Array:
    """Entries less exits. Counts with initial exposure have neither."""
    if "entries" in cubes:
        return cubes["entries"] - cubes["exits"]
    return cubes.get("net_entries", np.zeros_like(cubes["at_start"]))


def check_totals(
    rows: LongTable, placement: Placement, codes: CauseLabels, assigned: CauseAssignment
) -> None:
    """Warn of totals that differ from their parts; parts well above their total are a fault."""
    if not placement.totals:
        return
    names = sorted(placement.totals)
    at = np.flatnonzero(np.logical_or.reduce(list(placement.totals.values())))
    patterns = sum(placement.totals[name][at] << bit for bit, name in enumerate(names))
    rows.parsed.note(f"Totals over {' or '.join(names)} are not added in ({at.size:,} found).")
    for role in (role for role in _ADDITIVE if role in rows.values):
        sums = np.full(at.size, np.nan)
        to_check = _sums_to_check(rows, role, placement, codes, assigned)
        for are_totals, are_parts, values, by in to_check:
            usable = are_totals[at] & ~rows.bad[at]
            for pattern in np.unique(np.extract(usable, patterns)):
                over = ["cause", *(name for bit, name in enumerate(names) if pattern >> bit & 1)]
                shared = [labels for name, labels in rows.labels.items() if name not in over]
                alike = usable & (patterns == pattern)
                sums[alike] = _sums(at[alike], are_parts, values, rows.bad, [*shared, *by])
        _compare(rows, role, at, sums)


def _sums_to_check(
    rows: LongTable, role: str, placement: Placement, codes: CauseLabels, assigned: CauseAssignment
) -> list[tuple[Mask, Mask, Array, list[Labels]]]:
    """The rows that may be totals, those that may be parts, their figures, and their cause."""
    having, values = rows.having(role), rows.values[role]
    placed = placement.cell != NOWHERE
    if role != "exposure":
        all_causes = codes.labels.where({NO_CAUSE, ""})
        return [
            (having & ~all_causes, having & placed, values, [codes.labels]),
            (having & all_causes, assigned.needed & placed, assigned.own, []),
        ]
    # Where exposure repeats by cause, a total may or may not have counted it once.
    if "cause" in rows.labels:
        having &= rows.labels["cause"].where({NO_CAUSE})
    stated = np.ones(placement.shape, bool)
    stated[-1] = False
    return [(having, having & (placement.rows_in(stated) | placed & (values > 0)), values, [])]


def _sums(totals: Integers, parts: Mask, values: Array, bad: Mask, shared: list[Labels]) -> Array:
    """For each total, the sum of the parts that share its labels; NaN if one is not known."""
    places, distinct = pd.factorize(_keys(shared, totals))
    index = pd.Index(distinct)
    sums, met = np.zeros(len(distinct)), np.zeros(len(distinct), bool)
    for start in range(0, len(parts), _SLICE):
        some = start + np.flatnonzero(parts[start : start + _SLICE])
        total = index.get_indexer(_keys(shared, some))
        some, total = some[total >= 0], total[total >= 0]
        sums += sums_at(total, np.where(bad[some], np.nan, values[some]), len(distinct))
        met[total] = True
    return np.where(met, sums, np.nan)[places]


def _keys(shared: list[Labels], at: Integers) -> Integers:
    """A number for each combination of labels."""
    keys = np.zeros(len(at), np.int64)
    for labels in shared:
        keys = keys * (len(labels.texts) | 1) + labels.codes[at]  # odd, to lose no bit if it wraps
    return keys


def _compare(rows: LongTable, role: str, at: Integers, sums: Array) -> None:
    totals = rows.values[role][at]

    def example(row: int) -> str:
        place = np.searchsorted(at, row)
        return (
            f"the total {rows.column(role, row)} at {rows.cell(row)} is "
            f"{figure(totals[place])}, but its parts come to {figure(sums[place])}"
        )

    doubled, rejected = exceeds(role, sums, totals), np.zeros(len(rows), bool)
    rejected[at[doubled]] = True
    rows.reject(
        rejected,
        "a total smaller than its parts",
        example,
        "Is one of the parts a subtotal? Labels that are totals can be listed as totals = [...].",
    )
    rounding = 0.5 if role == "events" else 0.5 + 1e-3 * totals
    if (differing := at[~doubled & (np.abs(sums - totals) > rounding)]).size:
        rows.parsed.warn(
            f"{rows.location(differing[0])}: the total {role} at {rows.cell(differing[0])} is "
            f"not the sum of its parts ({differing.size:,} such in all). The parts are used. "
            "Are rows missing?"
        )
    elif checked := np.count_nonzero(~np.isnan(sums + totals) & ~doubled):
        rows.parsed.note(f"Totals of {role} agree with their parts ({checked:,} checked).")
