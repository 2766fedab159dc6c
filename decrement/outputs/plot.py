"""A chart of one series of the table, for notebooks."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from decrement.datasets.canonical import canonical, checked, rates_checked
from decrement.datasets.labels import class_label
from decrement.datasets.table import ALL, INPUT_KIND, NO_CALENDAR, TIME_SCALE
from decrement.datasets.upgrading import restored
from decrement.datasets.variables import INPUT_VARIABLES
from decrement.errors import Refusal, listing, suggest
from decrement.outputs.report.charts import centres, suits_log

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RATES = [f"rate{kind}{end}" for kind in ("", "_graduated") for end in ("", "_lower", "_upper")]
_READ = ("events", "exposure", *_RATES)


def plot(
    table: xr.Dataset,
    *,
    cause: str | None = None,
    calendar: int | None = None,
    group: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw crude rates with their 95% intervals under the graduated curve, and return the axes.

    Missing and withheld rates leave gaps.

    Parameters
    ----------
    table
        A table from `estimate`, a later stage or `open_release`.
    cause, group
        The series to draw. Each may be left out if the table has only one.
    calendar
        Any year of a period; by default the last.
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
    if "rate" not in getattr(table, "data_vars", ()):
        raise Refusal("The table has no rate to plot. Pass it through decrement.estimate first.")
    series = _one_series(table, cause, calendar, group)
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    name, earlier = _name(series), ax.get_legend_handles_labels()[0]
    _draw(ax, series, name)
    shown = [series[each].values for each in ("rate", "rate_graduated") if each in series]
    if suits_log(np.concatenate(shown)):
        ax.set_yscale("log")
    scale = series.attrs.get(TIME_SCALE, "age or duration")
    ax.set(xlabel=f"{scale.capitalize()}, years", ylabel="Rate a year")
    # A label is the user's text: a pair of dollar signs in it is no formula.
    ax.set_title("" if earlier else name, parse_math=False)
    for text in ax.legend(frameon=False).get_texts():
        text.set_parse_math(False)
    return ax


def _draw(ax: "Axes", series: xr.Dataset, name: str) -> None:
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


def _one_series(
    table: xr.Dataset, cause: str | None, calendar: int | None, group: str | None
) -> xr.Dataset:
    """The rates by age, of a table that the user may have reshaped."""
    drawn = {name: INPUT_VARIABLES.get(name, INPUT_VARIABLES["rate"]) for name in _READ}
    rates = canonical(table[[name for name in drawn if name in table]], drawn, gaps=True).table
    places = {
        "calendar": _period(rates, calendar),
        "cause": _place(rates, "cause", cause),
        "group": _place(rates, "group", group),
    }
    series = rates.isel(places).compute()
    return restored(checked(series, rates_checked(series)))


def _place(table: xr.Dataset, dim: str, label: str | None) -> int:
    labels = table[dim].values.tolist()
    if label is None and len(labels) > 1:
        raise Refusal(f"The table has several {dim}s. Give {dim}= one of {listing(labels)}.")
    if label is not None and str(label) not in labels:
        raise Refusal(f'The table has no {dim} "{label}". {suggest(str(label), labels)}')
    return 0 if label is None else labels.index(str(label))


def _period(table: xr.Dataset, year: int | None) -> int:
    first = table["calendar"].values
    end = first + table["calendar_width"].values
    if year is None:
        return len(first) - 1
    if not (holds := (first <= year) & (year < end)).any():
        has = "no dates" if first[0] == NO_CALENDAR else f"{first[0]} to {end[-1] - 1}"
        raise Refusal(f"The table has no year {year}. It has {has}.")
    return int(holds.argmax())


def _name(series: xr.Dataset) -> str:
    parts = [series[dim].item() for dim in ("cause", "group") if series[dim] != ALL]
    if series["calendar"] != NO_CALENDAR:
        parts.append(class_label(series["calendar"].item(), series["calendar_width"].item()))
    return ", ".join(parts)
