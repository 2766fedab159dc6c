"""Sums arrays on the files' own classes into the finest classes that the files share.

A sum is reported only if its parts cover its class, and parts that cover an age twice are bad.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from decrement.datasets.labels import number_ranges
from decrement.errors import listing
from decrement.inputs.cells import head_counts
from decrement.inputs.cells.causes import CauseAssignment
from decrement.inputs.cells.classes import Band, ClassAxis
from decrement.inputs.cells.long_table import (
    BY_CAUSE,
    EXPOSURE_AMOUNTS,
    NOWHERE,
    LongTable,
)
from decrement.inputs.cells.own_classes import Form, shared_periods
from decrement.inputs.cells.placing import HeadCounts, Placement
from decrement.models.arrays import Array, Integers, Mask, quotient


def gather(
    rows: LongTable,
    placement: Placement,
    assigned: CauseAssignment,
    cubes: dict[str, Array],
    zeros: Mask,
    absent_is_zero: bool,
) -> tuple[Placement, dict[str, Array]]:
    """Sum over ages and triangles, turn head counts into exposure, and then sum over years.

    `zeros` is what `register_zeros` gives.
    """
    assert placement.own_ages
    own, years = placement.own_ages, placement.years
    ages = _AgeSums(rows, placement, assigned, zeros, absent_is_zero)
    periods = shared_periods(map(Band, years.lower.tolist(), (years.lower + years.width).tolist()))
    year_target = np.searchsorted(periods.lower, years.lower, side="right") - 1
    if "ax" in cubes:
        # The years lived in the shared class by those who leave in it do add up.
        into = np.append(placement.ages.lower - np.append(own.shared.lower, 0)[own.target], 0)
        events = np.nansum(cubes["events"][..., :-1], axis=-1)
        lived = np.where(events > 0, events * (cubes["ax"] + into[:, None, None]), 0)
        cubes = cubes | {"ax": lived}

    gathered, one_ended = {}, None
    for role, cube in cubes.items():
        years_given = np.asarray(ages.present(role).any(axis=(0, *range(2, cube.ndim))))
        if role in ("exposure", *EXPOSURE_AMOUNTS) and (own.forms >= Form.AT_START).any():
            sums, lacking = head_counts.exposure(ages.sums, role, cube, years, rows)
            one_ended = lacking if role == "exposure" else one_ended
            years_given |= (years.width == 1) & ~np.isnan(sums[:-1]).all(axis=(0, 2))
        else:
            sums, _ = ages.sums(role, cube, tuple(Form))
            years_given |= zeros.any(axis=(1, 2)) & (role in BY_CAUSE)
        gathered[role] = _over_years(sums, years, periods, year_target, years_given)
    if "ax" in gathered:
        events = np.nansum(gathered["events"][..., :-1], axis=-1)
        gathered["ax"] = np.where(events > 0, quotient(gathered["ax"], events), np.nan)

    shared = _on_shared_classes(placement, periods, year_target)
    if one_ended is not None:
        lacking = np.stack(
            [one_ended[:, year_target == at].any(1) for at in range(shared.shape[1])]
        )
        other = head_counts.other_years(placement, shared, year_target)
        shared = replace(shared, head_counts=HeadCounts(other, lacking.swapaxes(0, 1)))
    _note_classes(rows, placement, periods)
    return shared, gathered


@dataclass(frozen=True)
class _AgeSums:
    rows: LongTable
    placement: Placement
    assigned: CauseAssignment
    zeros: Mask
    absent_is_zero: bool

    def _slots(self, role: str) -> tuple[Mask, Integers, tuple[int, ...]]:
        """The rows that give the role, their places in its flattened array, and its shape."""
        cell, shape = self.placement.cell, self.placement.shape
        live = self.rows.having(role) & (cell != NOWHERE)
        if role not in BY_CAUSE:
            return live, cell, shape
        cause, causes = self.assigned.cause, self.zeros.shape[-1]
        live &= (cause != NOWHERE) & self.assigned.needed
        # Of the two rows at a change of border, one may well leave its events blank.
        live &= ~(self.rows.head_counts() & np.isnan(self.rows.values[role]))
        return live, cell * causes + cause, (*shape, causes)

    def present(self, role: str) -> Mask:
        """Where a row gives the role, be its figure there or not."""
        live, slots, shape = self._slots(role)
        present = np.zeros(math.prod(shape), bool)
        present[slots[live]] = True
        return present.reshape(shape)

    def sums(self, role: str, cube: Array, forms: tuple[Form, ...]) -> tuple[Array, Mask]:
        """The sums of the classes of these forms on the shared ages, and where any has a row."""
        own = self.placement.own_ages
        assert own
        present, chosen = self.present(role), np.isin(own.forms, forms)
        registered = self.zeros if role in BY_CAUSE else np.zeros(cube.shape[1:], bool)
        zero = registered | (self.absent_is_zero and role != "ax")
        sums = np.empty((len(own.shared.lower) + 1, *cube.shape[1:]))
        given, twice = np.zeros(sums.shape, bool), np.zeros(cube.shape, bool)
        for place in range(len(sums)):
            parts = np.flatnonzero(chosen & (own.target == place))
            there = present[parts]
            given[place] = there.any(axis=0)
            total = np.where(there | zero, cube[parts], 0).sum(axis=0)
            if place == len(own.shared.lower):
                sums[place] = np.where(given[place] | zero, total, np.nan)
                continue
            tabled = own.forms[parts] != Form.REGISTER
            whole, overlap = self._cover(role, place, parts[tabled], there[tabled])
            overlap |= registered & there[tabled].any(axis=0)
            twice[parts[tabled]] = overlap
            sums[place] = np.where((whole | zero) & ~overlap, total, np.nan)
        self._reject(role, twice)
        return sums, given

    def _cover(self, role: str, place: int, parts: Integers, there: Mask) -> tuple[Mask, Mask]:
        """Where the parts with rows cover a shared class, and where they cover some of it twice."""
        own, ages = self.placement.own_ages, self.placement.ages
        assert own
        start, width = own.shared.lower[place], own.shared.width[place]
        lower, upper = ages.lower[parts], ages.lower[parts] + ages.width[parts]
        edges = np.unique([start, start + width, *lower, *upper])
        unbroken = np.ones(there.shape[1:], bool)
        whole, overlap = ~unbroken, ~unbroken
        for edge, following in pairwise(edges):
            holds = (lower <= edge) & (edge < upper)
            one, other = (
                there[holds & (own.forms[parts] != form)].sum(axis=0)
                for form in (Form.UPPER_TRIANGLE, Form.LOWER_TRIANGLE)
            )
            overlap |= (one > 1) | (other > 1)
            any_row = one + other > 0
            unbroken &= any_row if np.isinf(following) else (one > 0) & (other > 0)
            # An open class is the sum of a file's ages up to its last.
            may_end = np.isinf(width) and following in own.ends.get(role, ())
            whole = whole & ~any_row | unbroken & (may_end or following == edges[-1])
        return whole, overlap

    def _reject(self, role: str, twice: Mask) -> None:
        if not twice.any():
            return
        rows, (live, slots, _) = self.rows, self._slots(role)
        rows.reject(
            live & twice.ravel()[np.where(live, slots, 0)] & ~rows.bad,
            "a cell that other rows cover too",
            lambda row: f"other rows give the {role} at {rows.cell(row)} too, in other classes",
            "Give each age once, or pass over some rows with leave_out.",
        )


def _over_years(
    sums: Array, own: ClassAxis, shared: ClassAxis, target: Integers, years_given: Mask
) -> Array:
    if len(own.lower) == len(shared.lower):
        return sums
    periods = []
    for place, width in enumerate(shared.width):
        parts = (target == place) & (own.width < width) & years_given
        if not parts.any():
            parts = (target == place) & (own.width == width)
        periods.append(
            sums[:, parts].sum(axis=1) + (0 if own.width[parts].sum() == width else np.nan)
        )
    return np.stack(periods, axis=1)


def _on_shared_classes(placement: Placement, periods: ClassAxis, target: Integers) -> Placement:
    assert placement.own_ages
    own, placed = placement.own_ages, placement.cell != NOWHERE
    shared = replace(placement, ages=own.shared, years=periods, own_ages=None)
    age, year, group = np.unravel_index(placement.cell[placed], placement.shape)
    cell, unplaced = placement.cell.copy(), placement.unplaced.copy()
    cell[placed] = np.ravel_multi_index((own.target[age], target[year], group), shared.shape)
    for column, places in ((1, own.target), (2, target)):
        unplaced[:, column] = np.append(places, NOWHERE)[unplaced[:, column]]
    return replace(shared, cell=cell, unplaced=unplaced)


def _note_classes(rows: LongTable, placement: Placement, periods: ClassAxis) -> None:
    assert placement.own_ages
    own, ages, parsed = placement.own_ages, placement.ages, rows.parsed
    stated = own.target < len(own.shared.lower)
    narrower = ages.width[stated] < own.shared.width[own.target[stated]]
    if (narrower & (own.forms[stated] != Form.REGISTER)).any():
        names = listing(map(own.shared.name, range(len(own.shared.lower))), most=25)
        merged = set(own.target[stated][narrower]) - set(own.target[stated][~narrower])
        parsed.note(
            f"The files' age classes differ, and are gathered into those they share: {names}.",
            warning=bool(merged) and len(own.shared.lower) < len(np.unique(ages.lower)) / 4,
        )
    if len(periods.lower) < len(placement.years.lower):
        names = listing(map(periods.name, range(len(periods.lower))))
        parsed.note(f"The files have different periods, and are gathered into {names}.")
    if np.isin(own.forms, (Form.LOWER_TRIANGLE, Form.UPPER_TRIANGLE)).any():
        parsed.note("The two Lexis triangles of each age and year are added up.")
    for register in parsed.registers:
        if register.years and rows.from_register(register).any():
            years = number_ranges(np.arange(min(register.years), max(register.years) + 1))
            file = rows.first_file(rows.from_register(register))
            parsed.note(f"{file} is a register of {years}, in which a cell with no row is 0.")
