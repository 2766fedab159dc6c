"""Figures that cannot be right. Each check marks its entries as bad."""

import numpy as np

from decrement.errors import listing
from decrement.inputs.cells.block import Labels
from decrement.inputs.cells.entries import Entries, figure
from decrement.inputs.cells.placing import NOWHERE, Placement
from decrement.models.arrays import Array, Integers, Mask

_TOLERANCE = 1e-9


def check_figures(entries: Entries, placement: Placement) -> None:
    """Negative counts, probabilities outside 0 to 1, and an `ax` that passes its class."""
    for role, values in entries.values.items():
        if role.startswith("q_"):
            wrong, fault = (values < 0) | (values > 1), "is outside 0 to 1"
            mend = "If the figures are per thousand, set per = 1000."
        else:
            wrong, fault = (values < 0) & (role != "net_entries"), "is negative"
            mend = "If it marks a missing figure, leave it blank."
        _reject_figure(entries, role, wrong, fault, mend)
        _reject_figure(entries, role, np.isinf(values) & ~wrong, "is infinite", "")
    if "ax" in entries.values:
        width = np.append(placement.ages.width, np.inf)
        widths = np.append(np.repeat(width, placement.size // len(width)), np.inf)
        wrong = entries.values["ax"] > widths[placement.cell]
        mend = "Give the years lived in the class, not the age at leaving."
        _reject_figure(entries, "ax", wrong, "is more than the width of its class", mend)


def _reject_figure(entries: Entries, role: str, wrong: Mask, fault: str, mend: str) -> None:
    entries.reject(
        wrong,
        f"{role} {fault}",
        lambda entry: (
            f"{entries.column(role, entry)} {figure(entries.values[role][entry])} "
            f"at {entries.cell(entry)} {fault}"
        ),
        mend,
    )


def check_repeats(
    entries: Entries, among: Mask, placement: Placement, codes: Labels, unused_columns: list[str]
) -> None:
    """Cells that are given twice. Every copy is bad, since row order must not matter."""
    live = among & (placement.cell != NOWHERE)
    keys = placement.cell * len(codes.names) + codes.codes
    ordered = keys[live]
    ordered.sort()
    twice = ordered[1:][ordered[1:] == ordered[:-1]]
    if not twice.size:
        return
    repeated = live & np.isin(keys, twice)

    def example(entry: int) -> str:
        others = np.flatnonzero(repeated & (keys == keys[entry]))
        other = others[others != entry][0]
        return f"the cell {entries.cell(entry)} is repeated on {entries.place(other, entry)}"

    mend = "Give each cell once."
    if unused_columns:
        mend += (
            f" If a column tells the rows apart ({listing(unused_columns)}), name it as calendar, "
            "cause or group under [input.columns]."
        )
    entries.reject(repeated, "repeated cell", example, mend)


def check_shared(
    entries: Entries, by_cause: str, placement: Placement, unused_columns: list[str]
) -> None:
    """Figures that belong to a whole cell, such as exposure, must be the same on each row of it."""
    for role in (role for role in entries.values if role != by_cause):
        apart = entries.having(role) & ~entries.having(by_cause)
        if apart.any():
            causes = entries.labels.get("cause") or Labels.same("", len(entries))
            check_repeats(entries, apart, placement, causes, unused_columns)
        _check_agreement(entries, role, placement.cell, placement.size)


def _check_agreement(entries: Entries, role: str, cell: Integers, size: int) -> None:
    values = entries.values[role]
    given = (cell != NOWHERE) & ~entries.bad & ~np.isnan(values)
    least, most = np.full(size + 1, np.inf), np.full(size + 1, -np.inf)
    where, figures = cell[given], values[given]
    np.minimum.at(least, where, figures)
    np.maximum.at(most, where, figures)
    differs = most - least > _TOLERANCE * np.abs(most)

    def example(entry: int) -> str:
        other = np.flatnonzero(given & (cell == cell[entry]) & (values != values[entry]))[0]
        return (
            f"{entries.column(role, entry)} at {entries.cell(entry, without=['cause'])} is "
            f"{figure(values[entry])}, but {figure(values[other])} on {entries.place(other, entry)}"
        )

    entries.reject(
        given & differs[cell],
        f"{role} differs within a cell",
        example,
        f"Repeat the {role} of the whole cell on the row of each cause; it is counted once.",
    )


def check_cells(
    entries: Entries, placement: Placement, cubes: dict[str, Array], events_recur: bool
) -> Mask:
    """Cells whose figures cannot hold together."""
    impossible = np.zeros(placement.shape, bool)

    def reject(cells: Mask, reason: str, text: str, figures: list[Array], mend: str) -> None:
        def example(entry: int) -> str:
            numbers = (figure(each.ravel()[placement.cell[entry]]) for each in figures)
            return f"at {entries.cell(entry, without=['cause'])}, {text.format(*numbers)}"

        impossible[cells] = True
        entries.reject(placement.entries_in(cells), reason, example, mend)

    if "q_dependent" in cubes:
        total = np.nansum(cubes["q_dependent"], axis=-1)
        reject(
            total > 1 + _TOLERANCE,
            "dependent probabilities sum to more than 1",
            "q_dependent sums to {} over the causes, which is more than 1",
            [total],
            "If each is the chance of a cause acting alone, give it as q_independent.",
        )
    if "at_start" not in cubes:
        return impossible
    net = cubes["entries"] - cubes["exits"] if "entries" in cubes else cubes["net_entries"]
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
