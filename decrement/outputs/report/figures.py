"""Figures: panels of marks on shared axes, laid out for the template."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from decrement.outputs.report.marks import Mark
from decrement.outputs.report.numbers import significant
from decrement.outputs.report.scales import Axis, Scale, fit_scale

_DESCRIBED = ("line", "dashed", "dots")


@dataclass(frozen=True)
class Panel:
    """What one chart is to show."""

    title: str
    marks: Sequence[Mark]


@dataclass(frozen=True)
class Chart:
    """A panel as it is drawn."""

    title: str
    x_label: str
    y_label: str
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    paths: list[tuple[str, str]]
    """The classes and the outline of each mark; none if all values are missing."""
    description: str


@dataclass(frozen=True)
class Figure:
    """Charts under one title, with a key and a caption that says how to read them."""

    kind: ClassVar[str] = "figure"
    title: str
    caption: str
    charts: list[Chart]
    key: list[Mark]
    columns: int


def figure(title: str, caption: str, rows: Sequence[Sequence[Panel]], x: Axis, y: Axis) -> Figure:
    """All panels share the x axis, and those of one row the y axis."""
    marks = [mark for row in rows for panel in row for mark in panel.marks if mark.is_data]
    tiled = any(mark.shape == "tiles" for mark in marks)
    across = fit_scale(x, _extent(marks, 0), flush=tiled)
    charts = []
    for row in rows:
        up = fit_scale(
            y, _extent([mark for panel in row for mark in panel.marks], 1), flush=y.whole
        )
        charts += [_chart(panel, x, y, across, up) for panel in row]
    key = {mark.label: mark for mark in marks if mark.label}
    columns = 3 if len(rows[0]) in (3, 5, 6) else min(2, len(charts))
    return Figure(title, caption, charts if marks else [], list(key.values()), columns)


def _extent(marks: Sequence[Mark], side: int) -> np.ndarray:
    return np.concatenate([[], *(mark.extent()[side] for mark in marks if mark.is_data)])


def _chart(panel: Panel, x: Axis, y: Axis, across: Scale, up: Scale) -> Chart:
    has_data = any(mark.is_data for mark in panel.marks)
    marks = [mark for mark in panel.marks if has_data and mark.known.any()]
    series = " ".join(_described(mark) for mark in marks if mark.shape in _DESCRIBED)
    return Chart(
        title=panel.title,
        x_label=x.label,
        y_label=y.label + ", log scale" * up.log,
        x_ticks=across.ticks(),
        y_ticks=up.ticks(),
        paths=[(f"{mark.shape} {mark.colour}", mark.path(across, up)) for mark in marks],
        description=f"{y.label}, against {x.label.lower()}. {series}".strip(),
    )


def _described(mark: Mark) -> str:
    """A series in words, for those who cannot see it."""
    x, y = mark.x[mark.known], mark.y[mark.known]
    places = sorted({0, int(y.argmin()), int(y.argmax()), len(y) - 1})
    values = ", ".join(f"{significant(y[at])} at {x[at]:g}" for at in places)
    return f"{mark.label or 'Values'}: {values}."
