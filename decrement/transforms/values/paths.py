"""The cells that a life goes through: single steps of age, the years, and the select period."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from decrement.datasets.table import NO_CALENDAR
from decrement.errors import Refusal
from decrement.models.arrays import Array, Integers, Mask, quotient
from decrement.models.life_table import within_class
from decrement.transforms.forecast.variables import YEAR
from decrement.transforms.matching import ABSENT

# Beyond this hazard of a class, the survivors within it are too few to take ratios of.
_STEEP = 20.0


@dataclass(frozen=True)
class Paths:
    """The cells lie in one row: steps by years, select cells by years, and one that is missing.

    A last step, and for a cohort a last year, stand for all that come after the table's own.
    """

    age: Integers
    width: Array
    columns: Integers
    """For each year, its place among the periods and then the forecast's years, if it has one."""
    starts: Integers
    """The year from which each period, and then each year of the forecast, is valued."""
    periods: int
    cohort: bool
    entry_age: Integers
    durations: Integers

    @classmethod
    def of(cls, table: xr.Dataset, cohort: bool, select: bool) -> Self:
        """The paths through a table, from its axes alone."""
        periods = table.sizes["calendar"]
        columns, starts = _years(table) if cohort else (np.arange(periods),) * 2
        entry_age, durations = (
            table[dim].values if select else np.zeros(0, np.int64)
            for dim in ("entry_age", "duration")
        )
        if (np.diff(durations) != 1).any():
            raise Refusal("[values] needs every duration of the select table. Keep them all.")
        age, width = table["age"].values, table["age_width"].values
        return cls(age, width, columns, starts, periods, cohort, entry_age, durations)

    @cached_property
    def steps(self) -> Integers:
        """Every whole age, or month or quarter, up to the first after the table."""
        last = 1 if np.isinf(self.width[-1]) else int(self.width[-1])
        return np.arange(self.age[0], self.age[-1] + last + 1)

    @cached_property
    def classes(self) -> Integers:
        """The class of each step."""
        return np.searchsorted(self.age, self.steps, "right") - 1

    @cached_property
    def _main(self) -> Integers:
        return np.arange(len(self.steps) * len(self.columns)).reshape(len(self.steps), -1)

    @cached_property
    def _select(self) -> Integers:
        shape = len(self.entry_age), len(self.durations), len(self.columns)
        return self._main.size + np.arange(np.prod(shape)).reshape(shape)

    @cached_property
    def successor(self) -> Integers:
        """The cell to which the survivors of each one go."""
        years = np.arange(len(self.columns))
        later = np.minimum(years + self.cohort, years[-1])
        # Once in the last class, a life keeps its force.
        main = np.concatenate([self._main[1:-1, later], self._main[[-1, -1]]])
        missing = self._main.size + self._select.size
        select = np.roll(self._select, -1, axis=1)[..., later]
        if select.size:
            step = self.entry_age + self.durations[-1] + 1 - self.steps[0]
            ultimate = self._main[np.clip(step, 0, len(self.steps) - 1)][:, later]
            select[:, -1] = np.where(step[:, None] < 0, missing, ultimate)
        return np.concatenate([main.ravel(), select.ravel(), [missing]])

    @cached_property
    def valued(self) -> dict[str, Integers]:
        """The cells that are published, under the prefix of their variables."""
        main = self._main[self.age - self.age[0]][:, self.starts]
        cells = {
            "": main[:, : self.periods],
            "select_": self._select[..., self.starts[: self.periods]],
            "forecast_": main[:, self.periods :],
        }
        return {prefix: each for prefix, each in cells.items() if each.size}

    def in_cells(self, by_step: np.ndarray, select: np.ndarray | None, fill: float) -> np.ndarray:
        """Figures by step and column, and by age at entry and duration, along the row of cells."""
        rest = by_step.shape[2:]
        padded = np.concatenate([by_step, np.full_like(by_step[:, :1], fill)], axis=1)
        own = np.full((*self._select.shape, *rest), fill, by_step.dtype)
        if select is not None:
            own[:] = select[:, :, None]
        parts = padded[:, self.columns], own, np.full_like(by_step[:1, :1], fill)
        return np.concatenate([part.reshape(-1, *rest) for part in parts])

    def beyond(self, last: Integers) -> Mask:
        """The cells past the end of each table's `last` class, or past the forecast's horizon."""
        past = self.steps[:, None, None] >= (self.age + self.width)[last]
        marked = self.in_cells(past, None, False)
        if self.cohort:
            marked[self._main[:, -1]] = True
        return marked

    def by_step(self, by_class: Array, last: Integers, closes: Mask) -> Array:
        """The hazards at each step. A table that `closes` goes on as in its `last` class."""
        source = np.where(closes, np.minimum(self.classes[:, None, None], last), 0)
        source = np.where(closes, source, self.classes[:, None, None])
        hazard = np.take_along_axis(by_class, source[:, :, None, None], axis=0)
        hazard[-1] = np.where(closes[:, None, None], hazard[-1], np.nan)
        return hazard

    def within_classes(self, nqx: Array, share_lived: Array) -> Array:
        """Each step's hazard over the mean of its class, in which leavers live this share of it."""
        factor = np.ones((len(self.steps), *nqx.shape[1:]))
        wide = np.isfinite(self.width) & (self.width > 1)
        steps = np.flatnonzero(wide[self.classes[:-1]])
        own = self.classes[steps]
        width = self.width[own, None, None]
        part = (self.steps[steps] - self.age[own])[:, None, None] / width
        q = np.where(nqx[own] < -np.expm1(-_STEEP), nqx[own], np.nan)
        tilt = within_class.tilt_with_mean(share_lived[own])
        before, after = (
            np.log1p(-q * (1 - within_class.still_to_leave(tilt, at)))
            for at in (part, part + 1 / width)
        )
        factor[steps] = np.nan_to_num(quotient((before - after) * width, -np.log1p(-q)), nan=1)
        return factor


def _years(table: xr.Dataset) -> tuple[Integers, Integers]:
    """A cohort's `columns` and `starts`. A period of several years is valued from its last."""
    ahead, first = table[YEAR].values, table["calendar"].values
    last = first + table["calendar_width"].values - 1
    if first[0] == NO_CALENDAR:
        first = last = ahead[:1] - 1
    if (np.diff([last[-1], *ahead]) != 1).any():
        raise Refusal(
            f"[values] cohort = true needs a forecast for every year after the table's last, "
            f"{last[-1]}. Keep all years of both, and give no base_year later than that."
        )
    first, last = np.append(first, ahead), np.append(last, ahead)
    years = np.append(np.arange(last[0], last[-1] + 1), last[-1])
    period = np.searchsorted(last, years)
    return np.where(first[period] <= years, period, ABSENT), last - last[0]
