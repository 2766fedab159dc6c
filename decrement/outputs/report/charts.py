"""Charts as SVG: axes fitted to their values, the marks drawn on them, and figures of panels.

Paths lie in a square that the browser stretches to fit. A missing value leaves a gap in every kind
of mark.
"""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from decrement.models.arrays import Array
from decrement.outputs.text import between, significant

_MOST_TICKS = 7
_MARGIN = 0.03
_LOG_FROM_RATIO = 20
_THOUSANDS = {1e12: "tn", 1e9: "bn", 1e6: "m", 1e3: "k"}
SIDE = 1000
_DESCRIBED = ("line", "dashed", "dots")

Shape = Literal["line", "dashed", "guide", "dots", "zeros", "bars", "stems", "band", "tiles"]


@dataclass(frozen=True)
class ChartAxis:
    """What an axis measures, with its unit."""

    label: str
    log: bool = False
    """Logarithmic, if the values span enough for that to help."""
    include: tuple[float, ...] = ()
    """Values that a linear axis reaches whatever the data, such as 0."""
    whole: bool = False
    """Marked at whole numbers, written as years are."""


@dataclass(frozen=True)
class AxisScale:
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

    def __str__(self) -> str:
        """The scale as the page's script reads it."""
        return f"{self.low!r} {self.high!r} {self.log:d}"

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


def fit_scale(axis: ChartAxis, values: Array, *, flush: bool = False) -> AxisScale:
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
    return AxisScale(float(low - room * (not from_zero)), float(high + room), log, axis.whole)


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


@dataclass(frozen=True)
class Mark:
    """One series. A shape that spans, as bars and bands do, runs from `base` to `y`."""

    shape: Shape
    x: Array
    y: Array
    base: Array | None = None
    colour: str = "c0"
    """A class of the style sheet, as `shape` is."""
    label: str = ""
    """Its entry in the figure's key."""
    x_end: Array | None = None
    """Where each tile ends."""

    @cached_property
    def known(self) -> np.ndarray:
        """Where there is something to draw."""
        return np.isfinite(self.y if self.base is None else self.y + self.base)

    @property
    def is_data(self) -> bool:
        """Whether it shows any value, as a guide line does not."""
        return self.shape != "guide" and bool(self.known.any())

    def figures(self) -> Iterator[tuple[float, str]]:
        """Each place with what the mark shows there, in words."""
        if self.shape in ("guide", "stems"):
            return
        bases = np.zeros_like(self.y) if self.base is None else self.base
        for x, y, base in np.column_stack([self.x, self.y, bases])[self.known].tolist():
            if self.shape in ("bars", "band"):
                limits = between(significant(min(y, base), 4), significant(max(y, base), 4))
                yield x, f"{self.label or 'shaded'}: {limits}"
            else:
                value = significant(y - base, 4)
                yield x, f"{self.label}: {value}" if self.label else value

    def extent(self) -> tuple[Array, Array]:
        """The x and the y that the axes must reach. A few wide intervals do not stretch them."""
        xs, ys = (
            np.array([each[self.known] for each in pair if each is not None])
            for pair in ((self.x, self.x_end), (self.y, self.base))
        )
        if self.shape in ("bars", "band"):
            ys = np.array([np.median(ys[0]), np.quantile(ys[1], 0.9, method="higher")])
        return xs.ravel(), ys.ravel()

    def path(self, across: AxisScale, up: AxisScale) -> str:
        """The `d` attribute of its path."""
        x, y = _units(across.share(self.x)), _units(1 - up.share(self.y))
        x_end = x if self.x_end is None else _units(across.share(self.x_end))
        base = y if self.base is None else _units(1 - up.share(self.base))
        points = np.column_stack([x, y, base, x_end])
        breaks = np.flatnonzero(np.diff(self.known)) + 1
        runs = zip(np.split(points, breaks), np.split(self.known, breaks), strict=True)
        return "".join(_outline(self.shape, run.tolist()) for run, known in runs if known.any())


def _units(shares: Array) -> np.ndarray:
    """What lies off the chart stays off it, and the frame cuts it."""
    return np.rint(SIDE * np.nan_to_num(shares).clip(-1, 2)).astype(int)


def _outline(shape: Shape, points: list[list[int]]) -> str:
    """The path through an unbroken run of points, each given as x, y, base and the end of x."""
    match shape:
        case "line" | "dashed" | "guide":
            lone = "m-5,0h10" * (len(points) == 1)
            return "M" + " ".join(f"{x},{y}" for x, y, _, _ in points) + lone
        case "dots":
            # A stroke of no length with round caps stays round however the chart is stretched.
            return "".join(f"M{x},{y}h0" for x, y, _, _ in points)
        case "zeros":
            return "".join(f"M{x},{min(y, SIDE - 8)}v-22" for x, y, _, _ in points)
        case "bars" | "stems":
            return "".join(f"M{x},{y}V{base}" for x, y, base, _ in points)
        case "band":
            top = [f"{x},{y}" for x, y, _, _ in points]
            bottom = [f"{x},{base}" for x, _, base, _ in reversed(points)]
            return "M" + " ".join(top + bottom) + "z"
        case "tiles":
            return "".join(f"M{x},{y}H{end}V{base}H{x}z" for x, y, base, end in points)


@dataclass(frozen=True)
class Panel:
    """What one chart is to show."""

    title: str
    marks: Sequence[Mark]


@dataclass(frozen=True)
class Chart:
    """A panel on its axes, with their scales."""

    panel: Panel
    x: ChartAxis
    y: ChartAxis
    across: AxisScale
    up: AxisScale

    @property
    def marks(self) -> list[Mark]:
        """The marks that have anything to draw."""
        return [mark for mark in self.panel.marks if mark.known.any()]

    @property
    def figures(self) -> str:
        """What a pointer reads out, as JSON: each place, its name and its lines of text."""
        lines = defaultdict(list)
        # An axis of whole numbers up the side is that of a map, whose tiles are told by the key.
        for mark in () if self.y.whole else self.marks:
            for x, line in mark.figures():
                lines[x].append(line)
        stops = [[x, f"{self.x.label}: {x:g}", *each] for x, each in sorted(lines.items())]
        return json.dumps(stops, separators=(",", ":"), ensure_ascii=False) if stops else ""

    @property
    def description(self) -> str:
        """The chart in words."""
        series = " ".join(_described(mark) for mark in self.marks if mark.shape in _DESCRIBED)
        return f"{self.y.label}, against {self.x.label.lower()}. {series}".strip()


@dataclass(frozen=True)
class Figure:
    """Charts under one title, with a key and a caption that says how to read them."""

    kind: ClassVar[str] = "figure"
    title: str
    caption: str
    charts: list[Chart]
    key: list[Mark]
    columns: int


def figure(
    title: str, caption: str, rows: Sequence[Sequence[Panel]], x: ChartAxis, y: ChartAxis
) -> Figure:
    """All panels share the x axis, and those of one row the y axis. Empty ones are left out."""
    empty = [p.title for row in rows for p in row if not any(m.is_data for m in p.marks)]
    rows = [[panel for panel in row if any(m.is_data for m in panel.marks)] for row in rows]
    if named := [title for title in empty if title]:
        caption += f" There is nothing to draw for {'; '.join(named)}."
    marks = [mark for row in rows for panel in row for mark in panel.marks if mark.is_data]
    tiled = any(mark.shape == "tiles" for mark in marks)
    across = fit_scale(x, _extent(marks, 0), flush=tiled)
    charts = []
    for row in rows:
        in_row = [mark for panel in row for mark in panel.marks]
        up = fit_scale(y, _extent(in_row, 1), flush=y.whole)
        charts += [Chart(panel, x, y, across, up) for panel in row]
    key = {mark.label: mark for mark in marks if mark.label}
    columns = 3 if max(map(len, rows), default=0) in (3, 5, 6) else min(2, len(charts))
    return Figure(title, caption, charts, list(key.values()), columns)


def _extent(marks: Sequence[Mark], side: int) -> np.ndarray:
    return np.concatenate([[], *(mark.extent()[side] for mark in marks if mark.is_data)])


def _described(mark: Mark) -> str:
    """A series in words, for those who cannot see it."""
    x, y = mark.x[mark.known], mark.y[mark.known]
    places = sorted({0, int(y.argmin()), int(y.argmax()), len(y) - 1})
    values = ", ".join(f"{significant(y[at])} at {x[at]:g}" for at in places)
    return f"{mark.label or 'Values'}: {values}."
