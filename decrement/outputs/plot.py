"""A chart of one series of the table, for notebooks."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from decrement.datasets.canonical import canonical, checked, made_on, rates_checked
from decrement.datasets.labels import class_label, number_ranges
from decrement.datasets.table import ALL, INPUT_KIND, NO_CALENDAR, TIME_SCALE, TIME_STEP
from decrement.datasets.totals import SINGLE_YEAR, group_column, group_labels
from decrement.datasets.upgrading import restored
from decrement.datasets.variables import INPUT_VARIABLES
from decrement.errors import Refusal, listing, suggest
from decrement.outputs.report.charts import centres, suits_log
from decrement.outputs.summary import ENDS, RATIOS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RATES = [f"rate{kind}{end}" for kind in ("", "_graduated") for end in ENDS]
_READ = ["events", "exposure", *_RATES]
# What each variable is called, and the function that adds it.
_DRAWN = {
    "rate": ("rate", "estimate"),
    "survival": ("survival", "life_table"),
    "cumulative_incidence": ("cumulative incidence", "life_table"),
    "ex": ("life expectancy", "life_table"),
    "relative_survival": ("relative survival", "tabulate"),
    **{name: (title, "compare_with_standard") for name, title in RATIOS.items()},
}
_BY_CAUSE = ("rate", "cumulative_incidence")
_CLOCKS = {
    "age": "Age, years",
    "entry_age": "Age at entry, years",
    "duration": "Duration, years",
    "calendar": "Year",
}
# In inches: the room for the axis's labels above the legend, and a row of A/E.
_LEGEND_DROP = 0.45
_ROW_INCHES = 0.22
_MOST_INCHES = 60
_FARTHEST_LIMIT = 5


def plot(
    table: xr.Dataset,
    variable: str = "rate",
    *,
    cause: str | None = None,
    calendar: int | None = None,
    group: str | Mapping[str, str] | None = None,
    basis: str | None = None,
    age: int | None = None,
    by: str | Sequence[str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw rates, survival, incidence, life expectancy or A/E with 95% intervals.

    Missing and withheld figures leave gaps. The legend goes below the axes.

    Parameters
    ----------
    table
        A table from `estimate`, a later stage or `open_release`.
    variable
        ``"rate"`` for crude rates under the graduated curve; ``"survival"``,
        ``"relative_survival"``, ``"cumulative_incidence"`` or ``"ex"``; ``"smr"`` or
        ``"smr_amount"`` for actual over expected, and each with ``_completed`` for late reports.
    cause, group, basis
        The series to draw. Each may be left out if the table has only one. A group is its
        label, or its label in each group column, as in ``{"sex": "F", "area": "Total"}``.
    calendar
        The year that a period starts in, or else any that it holds; by default the last period.
    age
        For ``"ex"``: draw its trend over the years at this age, in place of one period's by age.
    by
        For actual over expected: the breakdown, such as ``"duration"``; by default the first.
    ax
        The axes to draw on. Each call on the same axes takes the next colour.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> cells = pd.DataFrame({"age": [60, 61], "events": [10, 20], "exposure": 1000})
    >>> crude = decrement.estimate(decrement.tabulate(cells, kind="exposures"))
    >>> decrement.plot(crude).get_xlabel()
    'Age, years'
    """
    if variable not in _DRAWN:
        raise Refusal(f'plot cannot draw "{variable}". {suggest(str(variable), list(_DRAWN))}')
    title, stage = _DRAWN[variable]
    if variable not in getattr(table, "data_vars", ()):
        mend = f"Pass it through decrement.{stage} first."
        if stage == "tabulate":
            mend = 'Give decrement.tabulate a standard= by age, and time={"scale": "duration"}.'
        raise Refusal(f"The table has no {variable} to plot. {mend}")
    is_ratio = variable in RATIOS
    unused: dict[str, object] = {"calendar": calendar, "group": group} if is_ratio else {"by": by}
    unused |= {"age": age} if variable != "ex" else {} if age is None else {"calendar": calendar}
    unused |= {} if is_ratio or variable in _BY_CAUSE else {"cause": cause}
    if given := [name for name, value in unused.items() if value is not None]:
        mend = f' For A/E by {given[0]}, give by="{given[0]}".' * is_ratio
        raise Refusal(f"{given[0]}= has no meaning in this chart of {variable}.{mend}")

    names = _READ if variable == "rate" else [variable + end for end in ENDS]
    # Periods may overlap only in a table that has this dimension.
    names = [*names, SINGLE_YEAR]
    table, basis = _one_basis(table[[name for name in names if name in table]], basis)
    if is_ratio:
        series, cause = _one_breakdown(table, variable, cause, by)
        name = ", ".join(filter(None, (basis, cause)))
    else:
        series = _one_series(table, variable, cause, calendar, group, age)
        name = ", ".join(filter(None, (basis, _name(series))))
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
        if is_ratio and not _by_clock(series):
            rows = _ROW_INCHES * series.sizes["segment"] + 1.5
            ax.figure.set_figheight(min(rows, _MOST_INCHES))  # type: ignore[union-attr]
    earlier = len(ax.get_legend_handles_labels()[0])
    label = f"{title}: {name}" if name else title
    if variable == "rate":
        _draw_rates(ax, series, name)
    elif is_ratio:
        _draw_ratios(ax, series, variable, label, earlier)
    elif variable == "ex":
        _draw_expectancy(ax, series, name)
    else:
        _draw_curve(ax, series, variable, label)
    # A label is the user's text: a pair of dollar signs in it is no formula.
    ax.set_title("" if earlier else name, parse_math=False)
    _add_legend(ax)
    return ax


def _add_legend(ax: "Axes") -> None:
    """Below the axes, where it can cover no data."""
    from matplotlib.transforms import ScaledTranslation

    figure = ax.get_figure(root=True)
    assert figure
    below = ax.transAxes + ScaledTranslation(0, -_LEGEND_DROP, figure.dpi_scale_trans)
    place: dict[str, Any] = {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, 0),
        "bbox_transform": below,
    }
    for columns in (2, 1):
        legend = ax.legend(frameon=False, ncols=columns, **place)
        for text in legend.get_texts():
            text.set_parse_math(False)
        if legend.get_window_extent().width <= ax.bbox.width:
            break
    # With no layout engine to make room, the axes give up some of their own.
    if figure.get_layout_engine() is None and (cell := ax.get_subplotspec()):
        box = cell.get_position(ax.figure)  # type: ignore[arg-type]
        room = min(legend.get_window_extent().height / ax.figure.bbox.height * 1.25, box.height / 2)
        ax.set_position((box.x0, box.y0 + room, box.width, box.height - room))


def _time_label(series: xr.Dataset) -> str:
    scale = series.attrs.get(TIME_SCALE, "age or duration")
    return f"{scale.capitalize()}, {series.attrs.get(TIME_STEP, 'year')}s"


def _per_cent(share: float, _: float) -> str:
    return f"{round(100 * share, 8):z,g}%"


def _with_limits(series: xr.Dataset, name: str) -> np.ndarray:
    """Rows of the values and their two limits, which are missing if the table has none."""
    return np.array([series.get(name + end, series[name] * np.nan).values for end in ENDS])


def _draw_band(ax: "Axes", x: np.ndarray, rows: np.ndarray, label: str) -> None:
    """A line in its interval. A value with no neighbour would not show, so it is a dot."""
    known = np.pad(np.isfinite(rows[0]), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    (line,) = ax.plot(x, rows[0], marker="o" * bool(alone.any()), markevery=alone, label=label)
    ax.fill_between(x, rows[1], rows[2], color=line.get_color(), alpha=0.2, lw=0)
    ax.vlines(x[alone], *rows[1:, alone], color=line.get_color(), lw=0.8)


def _draw_curve(ax: "Axes", series: xr.Dataset, name: str, label: str) -> None:
    """The values at the end of each class, from the start of the first that has one."""
    rows, starts = _with_limits(series, name), series["age"].values
    ends = starts + series["age_width"].values
    first = int(np.isfinite(rows[0]).argmax())
    rows, ends = (each[..., first:][..., np.isfinite(ends[first:])] for each in (rows, ends))
    # A table that was sliced no longer shows where its curve began.
    if first or starts[0] == made_on(series).get("age", [[starts[0]]])[0][0]:
        rows = np.insert(rows, 0, float(name not in _BY_CAUSE), axis=1)
        ends = np.insert(ends, 0, starts[first])
    _draw_band(ax, ends, rows, label)
    ax.set(xlabel=_time_label(series), ylabel=_DRAWN[name][0].capitalize())
    ax.yaxis.set_major_formatter(_per_cent)


def _draw_expectancy(ax: "Axes", series: xr.Dataset, name: str) -> None:
    from matplotlib.ticker import MaxNLocator

    what = "life expectancy"
    if "age" in series.dims:
        x, along = series["age"].values, _time_label(series)
    else:
        x, along = centres(series["calendar"].values, series["calendar_width"].values), "Year"
        what += f" at {series['age'].item()}"
    _draw_band(ax, x, _with_limits(series, "ex"), what + f": {name}" * bool(name))
    ax.set(xlabel=along, ylabel="Life expectancy, years")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _by_clock(segments: xr.Dataset) -> str | None:
    """The clock that the segments run along, if that is their one factor."""
    return _CLOCKS.get(re.sub("^(select|ultimate), ", "", segments["segment_by"].values[0]))


def _draw_ratios(ax: "Axes", series: xr.Dataset, name: str, label: str, earlier: int) -> None:
    """Along a clock, or else a row for each segment. Later series stand a little aside."""
    from matplotlib.ticker import MaxNLocator

    value, lower, upper = _with_limits(series, name)
    # The limit of an almost empty segment would flatten all the others, so it runs off the chart.
    usual = np.nanmedian(upper) if np.isfinite(upper).any() else np.nan
    reach = np.r_[lower, np.minimum(upper, _FARTHEST_LIMIT * usual)]
    labels, aside = series["segment"].values.tolist(), min(0.12 * earlier, 0.48)
    guide: dict[str, Any] = {"color": "0.5", "lw": 0.8, "zorder": 0}
    if clock := _by_clock(series):
        spans = [re.findall(r"\d+", each.rpartition(" ")[2]) for each in labels]
        x = np.array([np.mean(list(map(int, span))) for span in spans])
        x += aside * np.diff(x).min(initial=np.inf if len(x) > 1 else 1)
        (dots,) = ax.plot(x, value, "o", ms=4, label=label)
        with _axes_fitted_to(ax, np.tile(x, 2), reach):
            ax.vlines(x, lower, upper, color=dots.get_color(), lw=0.8)
        ax.axhline(1, **guide)
        ax.set(xlabel=clock, ylabel="Actual over expected")
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        ax.yaxis.set_major_formatter(_per_cent)
        return
    ax.yaxis.update_units(labels)
    y = np.array(ax.yaxis.convert_units(labels)) + aside
    (dots,) = ax.plot(value, y, "o", ms=4, label=label)
    with _axes_fitted_to(ax, reach, np.tile(y, 2)):
        ax.hlines(y, lower, upper, color=dots.get_color(), lw=0.8)
    ax.axvline(1, **guide)
    ax.set(xlabel="Actual over expected", ylim=(len(ax.get_yticks()) - 0.3, -0.7))
    ax.xaxis.set_major_formatter(_per_cent)
    for text in ax.get_yticklabels():
        text.set_parse_math(False)


@contextmanager
def _axes_fitted_to(ax: "Axes", x: np.ndarray, y: np.ndarray) -> Iterator[None]:
    """Stretch the axes to these points, in place of what is drawn in the block."""
    before = ax.dataLim.frozen()
    yield
    ax.dataLim.set(before)
    ax.update_datalim(np.column_stack([x, y]))
    ax.autoscale_view()


def _draw_rates(ax: "Axes", series: xr.Dataset, name: str) -> None:
    age = centres(series["age"].values, series["age_width"].values)
    rate, of = series["rate"].values, f": {name}" * bool(name)
    kind = "given" if series.attrs.get(INPUT_KIND) == "probabilities" else "crude"
    # matplotlib leaves a label that starts with an underscore out of the legend, so ours go first.
    (dots,) = ax.plot(age, np.where(rate > 0, rate, np.nan), "o", ms=3, label=kind + of)
    colour = dots.get_color()
    if (zero := rate == 0).any():
        # A log scale has no place for 0, so these sit on the lower edge.
        edge: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.plot(age[zero], rate[zero], "v", ms=4, color=colour, label=f"rate of 0{of}", **edge)
    if "rate_lower" in series and "rate_upper" in series:
        ax.vlines(age, series["rate_lower"], series["rate_upper"], color=colour, lw=0.8, alpha=0.5)
    if "rate_graduated" in series and series["rate_graduated"].notnull().any():
        ax.plot(age, series["rate_graduated"], color=colour, label=f"graduated{of}")
    if "rate_graduated_lower" in series and "rate_graduated_upper" in series:
        band = series["rate_graduated_lower"], series["rate_graduated_upper"]
        ax.fill_between(age, *band, color=colour, alpha=0.2, lw=0)
    shown = [series[each].values for each in ("rate", "rate_graduated") if each in series]
    if suits_log(np.concatenate(shown)):
        ax.set_yscale("log")
    ax.set(xlabel=_time_label(series), ylabel="Rate a year")


def _one_basis(table: xr.Dataset, basis: str | None) -> tuple[xr.Dataset, str]:
    """The table under one basis, and the name of that."""
    if "basis" not in table.coords or table["basis"].dims not in ((), ("basis",)):
        if basis is not None:
            raise Refusal("basis= has no meaning here, since these figures have no bases.")
        return table, ""
    table = table if "basis" in table.dims else table.expand_dims("basis")
    table = table.isel(basis=_place(table, "basis", basis))
    return table.drop_vars("basis"), table["basis"].item()


def _one_breakdown(
    table: xr.Dataset, name: str, cause: str | None, by: str | Sequence[str] | None
) -> tuple[xr.Dataset, str | None]:
    """The segments of one breakdown and cause, and that cause if several were compared apart."""
    table = table.compute() if "segment" in table.dims else table.expand_dims("segment").compute()
    labels = table["segment"].values
    kinds = np.broadcast_to(table["segment_by"].values, labels.shape)
    known = table[name].notnull().values
    causes = [x.removeprefix("cause ") for x in labels[known & (kinds == ALL)] if x != ALL]
    if causes:
        cause = causes[_place(xr.Dataset(coords={"cause": causes}), "cause", cause)]
        own = re.compile(rf"^((?:select|ultimate), )?cause {re.escape(cause)}(?:, |$)")
        known = known & [bool(own.match(label)) for label in labels]
        labels = np.array([own.sub(r"\1", label).rstrip(", ") or ALL for label in labels], object)
    elif cause is not None:
        raise Refusal("cause= has no meaning here, since no causes were compared apart.")
    if not (offered := list(dict.fromkeys(kinds[known]))):
        raise Refusal(f"The table has no value of {name} to plot.")
    if by is None:
        by = next((kind for kind in offered if kind != ALL), ALL)
    if (by := by if isinstance(by, str) else ", ".join(by)) not in offered:
        raise Refusal(
            f'The table has no A/E by "{by}". {suggest(by, offered)} '
            "by= of compare_with_standard makes others."
        )
    table = table.assign_coords(segment=labels, segment_by=("segment", kinds))
    return table.isel(segment=known & (kinds == by)), cause


def _one_series(
    table: xr.Dataset,
    name: str,
    cause: str | None,
    calendar: int | None,
    group: str | Mapping[str, str] | None,
    age: int | None,
) -> xr.Dataset:
    """The figures by age, or by period at one `age`, of a table that may have been reshaped."""
    like = INPUT_VARIABLES["rate" if name in _BY_CAUSE else "exposure"]
    drawn = {str(each): INPUT_VARIABLES.get(str(each), like) for each in table}
    table = canonical(table, drawn, gaps=True).table
    places = {"calendar": _period(table, calendar)} if age is None else {"age": _age(table, age)}
    places["cause"] = _place(table, "cause", cause) if name in _BY_CAUSE else 0
    places["group"] = (
        _group(table, group) if isinstance(group, Mapping) else _place(table, "group", group)
    )
    series = table.isel(places).compute()
    if name not in _BY_CAUSE:
        series = series.assign_coords(cause=ALL)
    return restored(checked(series, rates_checked(series)) if name == "rate" else series)


def _age(table: xr.Dataset, age: int) -> int:
    edges = table["age"].values
    if age not in edges:
        raise Refusal(f"No class starts at age {age}. They start at {number_ranges(edges)}.")
    if table["calendar"].values[0] == NO_CALENDAR:
        raise Refusal("The table has no dates, so it has no trend. Leave out age=.")
    return int(np.flatnonzero(edges == age)[0])


def _place(table: xr.Dataset, dim: str, label: str | None) -> int:
    labels = table[dim].values.tolist()
    if label is None and len(labels) > 1:
        raise Refusal(f"The table has more than one {dim}. Give {dim}= one of {listing(labels)}.")
    if label is not None and str(label) not in labels:
        raise Refusal(f'The table has no {dim} "{label}". {suggest(str(label), labels)}')
    return 0 if label is None else labels.index(str(label))


def _group(table: xr.Dataset, labels: Mapping[str, str]) -> int:
    wanted = {group_column(table, name, "group="): str(label) for name, label in labels.items()}
    found = [
        place
        for place, own in enumerate(group_labels(table))
        if all(own[column] == label for column, label in wanted.items())
    ]
    if len(found) != 1:
        fits = listing(table["group"].values[found].tolist()) if found else "no group"
        raise Refusal(f"group={dict(labels)} must pick one group, but fits {fits}.")
    return found[0]


def _period(table: xr.Dataset, year: int | None) -> int:
    first = table["calendar"].values
    end = first + table["calendar_width"].values
    if year is None:
        return len(first) - 1
    if not (holds := (first <= year) & (year < end)).any():
        has = "no dates" if first[0] == NO_CALENDAR else f"{first[0]} to {end[-1] - 1}"
        raise Refusal(f"The table has no year {year}. It has {has}.")
    return int(np.flatnonzero(holds)[-1])


def _name(series: xr.Dataset) -> str:
    parts = [series[dim].item() for dim in ("cause", "group") if series[dim] != ALL]
    if "calendar" not in series.dims and series["calendar"] != NO_CALENDAR:
        parts.append(class_label(series["calendar"].item(), series["calendar_width"].item()))
    return ", ".join(parts)
