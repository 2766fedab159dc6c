"""Where a value lies along an axis, and which round values mark the axis."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from decrement.models.arrays import Array

_MOST_TICKS = 7
_MARGIN = 0.03
_LOG_FROM_RATIO = 20
_THOUSANDS = {1e12: "tn", 1e9: "bn", 1e6: "m", 1e3: "k"}


@dataclass(frozen=True)
class Axis:
    """What an axis measures, with its unit."""

    label: str
    log: bool = False
    """Logarithmic, if the values span enough for that to help."""
    include: tuple[float, ...] = ()
    """Values that a linear axis reaches whatever the data, such as 0."""
    whole: bool = False
    """Marked at whole numbers, written as years are."""


@dataclass(frozen=True)
class Scale:
    """An axis fitted to its values. `low` and `high` are logarithms on a log scale."""

    low: float
    high: float
    log: bool = False
    whole: bool = False

    def share(self, values: ArrayLike) -> Array:
        """How far along each value lies, from 0 to 1. On a log scale 0 is infinitely far down."""
        with np.errstate(divide="ignore", invalid="ignore"):
            places = np.log10(values) if self.log else np.asarray(values, float)
        return (places - self.low) / (self.high - self.low)

    def ticks(self) -> list[tuple[float, str]]:
        """The share and the label of each round value."""
        values = self._powers() if self.log else self._multiples()
        shares = self.share(values)
        return [
            (float(share), f"{value:.0f}" if self.whole else short(value))
            for share, value in zip(shares, values, strict=True)
            if -1e-9 <= share <= 1 + 1e-9
        ]

    def _multiples(self) -> Array:
        least = max((self.high - self.low) / _MOST_TICKS, self.whole)
        power = 10.0 ** math.floor(math.log10(least))
        step = next(power * each for each in (1, 2, 5, 10) if power * each >= least)
        first, last = math.floor(self.low / step), math.ceil(self.high / step)
        return np.array([step * each for each in range(first, last + 1)])

    def _powers(self) -> Array:
        span = self.high - self.low
        step = math.ceil(span / _MOST_TICKS)
        powers = 10.0 ** np.arange(math.floor(self.low), math.ceil(self.high) + 1, step)
        return np.outer(powers, (1, 3) if span < 3 else 1).ravel()


def fit_scale(axis: Axis, values: Array, *, flush: bool = False) -> Scale:
    """The scale that holds all the values that are not missing, with a margin unless `flush`."""
    values = values[np.isfinite(values)]
    log = axis.log and suits_log(values)
    places = np.log10(values[values > 0]) if log else np.append(values, axis.include)
    low, high = (places.min(), places.max()) if places.size else (0, 1)
    if math.isclose(low, high, rel_tol=1e-4, abs_tol=1e-300):
        reach = 1 if axis.whole else abs(low) / 10 or 1
        low, high = low - reach * (low != 0), high + reach
    room = 0 if flush else _MARGIN * (high - low)
    from_zero = low == 0 and 0 in axis.include and not log
    return Scale(float(low - room * (not from_zero)), float(high + room), log, axis.whole)


def suits_log(values: Array) -> bool:
    """Whether the positive values differ so much that a linear axis would hide the small ones."""
    positive = values[values > 0]
    return bool(positive.size and positive.max() >= _LOG_FROM_RATIO * positive.min())


def centres(edges: Array, widths: Array) -> Array:
    """Where to draw each class: at 50 for 50, at 52 for 50-54, and at 85 for 85+."""
    return edges + np.where(np.isfinite(widths), (widths - 1) / 2, 0)


def short(value: float) -> str:
    """A round value in few characters, such as 0.001, 2,500 or 40k."""
    size = abs(value)
    if 0 < size < 0.99e-5 or size >= 1e15:
        text = f"{value:.3g}".replace("e-0", "e-")
    elif size >= 1e4:
        unit = next(unit for unit in _THOUSANDS if size >= unit)
        text = f"{value / unit:g}{_THOUSANDS[unit]}"
    else:
        text = f"{value:z,.8f}".rstrip("0").rstrip(".")
    return text.replace("-", "−")
