"""Present values for lives that move from cell to cell, one step at a time.

Each cell names the one that its survivors go to: the next age of a period table, the next age and
year of a cohort, or the ultimate table after a select period. Every path ends in a cell that is its
own successor, as an open class is.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from decrement.models.arrays import Array, Integers, Mask, quotient
from decrement.models.life_table.survival import EMPTYING


class PresentValues(NamedTuple):
    """By cell and table; `insurance` has the causes between the two."""

    annuity: Array
    marked_annuity: Array
    """The part of the annuity that is paid in marked cells."""
    insurance: Array
    endowment: Array
    """Of 1 paid to those who stay to the end of the term; 0 with no term."""


@dataclass(frozen=True)
class _Span:
    """Some years from each cell: what is paid in them, and what becomes of the survivors."""

    paid: Array
    endowment: Array
    reached: Integers

    def valued(self, later: Array) -> Array:
        """What figures at the span's end are worth at its start."""
        return _weighted(self.endowment, later[self.reached])

    def then(self, other: Self) -> Self:
        return type(self)(
            self.paid + self.valued(other.paid),
            self.valued(other.endowment),
            other.reached[self.reached],
        )

    def repeated(self, times: int) -> Self:
        """By doubling. Nothing is subtracted, so a term needs no cell beyond its end."""
        if times == 1:
            return self
        half = self.repeated(times // 2)
        return half.then(half).then(self) if times % 2 else half.then(half)


def present_values(
    hazard: Array,
    successor: Integers,
    marked: Mask,
    *,
    interest: float,
    payments_per_year: int = 1,
    term: int | None = None,
    deferred: int = 0,
    steps_per_year: int = 1,
) -> PresentValues:
    """An annuity-due of 1 a year, and an insurance of 1 at the end of the year of leaving.

    ``annuity = sum(v^k l(x + k) / l(x))`` and ``insurance = sum(v^(k + 1) d(x + k) / l(x))``
    (Dickson, Hardy and Waters, chapters 4 and 5). `hazard` is ``-ln`` of the chance of staying, on
    cell, phase, cause and table. The phases are the start of a step, its course and its end.
    """
    discount = 1 / (1 + interest)
    year = _one_year(hazard, successor, marked, discount, payments_per_year, steps_per_year)
    span = year.repeated(term) if term else _for_life(year, hazard.sum(axis=(1, 2)) > 0)
    if deferred:
        wait = year.repeated(deferred)
        span = _Span(np.zeros_like(wait.paid), wait.endowment, wait.reached).then(span)
    return PresentValues(span.paid[:, 0], span.paid[:, 1], span.paid[:, 2:], span.endowment[:, 0])


def _weighted(weight: Array, values: Array) -> Array:
    """The product. A cell that nobody reaches counts for nothing, even if it is missing."""
    return np.where(weight == 0, 0, weight * values)


def _one_year(
    hazard: Array, successor: Integers, marked: Mask, discount: float, payments: int, steps: int
) -> _Span:
    """Survival is linear through the course of a step, between what leaves at its two ends."""
    total = hazard.sum(axis=2)
    staying = np.where(np.round(total) >= EMPTYING, 0, np.exp(-total))
    present = np.ones_like(total[:, 0])
    leaving = np.zeros_like(hazard[:, 0])
    for phase in range(3):
        share = hazard[:, phase] / np.where(total[:, phase] == 0, 1, total[:, phase])[:, None]
        leaving += _weighted(present[:, None], -np.expm1(-total[:, phase, None]) * share)
        present = _weighted(present, staying[:, phase])

    number = np.arange(payments)
    in_step, moment = np.divmod(number * steps, payments)
    worth = discount ** (number / payments) / payments
    cell, alive = np.arange(len(hazard)), np.ones_like(present)
    paid = np.zeros((len(hazard), 2 + leaving.shape[1], *present.shape[1:]))
    for step in range(steps):
        annuity = np.full_like(alive, worth[(in_step == step) & (moment == 0)].sum())
        if (within := (in_step == step) & (moment > 0)).any():
            lost = (worth * moment / payments)[within].sum() * (1 - staying[cell, 1])
            annuity += _weighted(staying[cell, 0], worth[within].sum() - lost)
        annuity = _weighted(alive, annuity)
        paid[:, 0] += annuity
        paid[:, 1] += annuity * marked[cell]
        paid[:, 2:] += discount * _weighted(alive[:, None], leaving[cell])
        alive, cell = _weighted(alive, present[cell]), successor[cell]
    return _Span(paid, discount * alive[:, None], cell)


def _for_life(year: _Span, anyone_leaves: Mask) -> _Span:
    """Up to the last cell and then its geometric series; missing if that has no end or no sum."""
    span = year
    while (year.reached[span.reached] != span.reached).any():
        span = span.then(span)
    series = np.where(anyone_leaves[:, None], quotient(year.paid, 1 - year.endowment), np.nan)
    return _Span(span.paid + span.valued(series), np.zeros_like(span.endowment), span.reached)
