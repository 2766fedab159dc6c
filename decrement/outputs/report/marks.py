"""What a chart draws, as SVG paths in a square that the browser stretches to fit.

A missing value leaves a gap in every kind of mark.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from decrement.models.arrays import Array
from decrement.outputs.report.scales import Scale

SIDE = 1000


@dataclass(frozen=True)
class Mark:
    """One series. Shapes that span, as bars and bands do, run from `base` to `y`."""

    shape: str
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

    def extent(self) -> tuple[Array, Array]:
        """The x and the y that the axes must reach. A few wide intervals do not stretch them."""
        xs, ys = (
            np.array([each[self.known] for each in pair if each is not None])
            for pair in ((self.x, self.x_end), (self.y, self.base))
        )
        if self.shape in ("bars", "band"):
            ys = np.array([np.median(ys[0]), np.quantile(ys[1], 0.9, method="higher")])
        return xs.ravel(), ys.ravel()

    def path(self, across: Scale, up: Scale) -> str:
        """The `d` attribute of its path."""
        x, x_end = (_units(across.share(v)) for v in (self.x, _or(self.x_end, self.x)))
        y, base = (_units(1 - up.share(v)) for v in (self.y, _or(self.base, self.y)))
        points = np.column_stack([x, y, base, x_end])
        breaks = np.flatnonzero(np.diff(self.known)) + 1
        runs = zip(np.split(points, breaks), np.split(self.known, breaks), strict=True)
        return "".join(
            part for run, known in runs if known.any() for part in _SHAPES[self.shape](run.tolist())
        )


def _or(values: Array | None, default: Array) -> Array:
    return default if values is None else values


def _units(shares: Array) -> np.ndarray:
    """What lies off the chart stays off it, and the frame cuts it."""
    return np.rint(SIDE * np.nan_to_num(shares).clip(-1, 2)).astype(int)


Run = list[list[int]]


def _line(run: Run) -> Iterator[str]:
    lone = "m-5,0h10" * (len(run) == 1)
    yield "M" + " ".join(f"{x},{y}" for x, y, _, _ in run) + lone


def _dots(run: Run) -> Iterator[str]:
    # A stroke of no length with round caps stays round however the chart is stretched.
    return (f"M{x},{y}h0" for x, y, _, _ in run)


def _zeros(run: Run) -> Iterator[str]:
    return (f"M{x},{min(y, SIDE - 8)}v-22" for x, y, _, _ in run)


def _bars(run: Run) -> Iterator[str]:
    return (f"M{x},{y}V{base}" for x, y, base, _ in run)


def _band(run: Run) -> Iterator[str]:
    top = [f"{x},{y}" for x, y, _, _ in run]
    bottom = [f"{x},{base}" for x, _, base, _ in reversed(run)]
    yield "M" + " ".join(top + bottom) + "z"


def _tiles(run: Run) -> Iterator[str]:
    return (f"M{x},{y}H{end}V{base}H{x}z" for x, y, base, end in run)


_SHAPES: dict[str, Callable[[Run], Iterator[str]]] = {
    "line": _line,
    "dashed": _line,
    "guide": _line,
    "dots": _dots,
    "zeros": _zeros,
    "bars": _bars,
    "stems": _bars,
    "band": _band,
    "tiles": _tiles,
}
