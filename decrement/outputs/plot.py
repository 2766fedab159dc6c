"""A chart of one series of the table, for notebooks."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from decrement.datasets.labels import class_label
from decrement.datasets.table import ALL, NO_CALENDAR, scale_of
from decrement.errors import Refusal, listing, suggest
from decrement.outputs.report.charts import centres, suits_log

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot(
    table: xr.Dataset,
    *,
    cause: str | None = None,
    calendar: int | None = None,
    group: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw crude rates with their 95% intervals under the graduated curve, and return the axes.

    `cause` and `group` may be left out if the table has only one. `calendar` is any year of a
    period, by default the last. Each call on the same `ax` takes the next colour. Missing and
    withheld rates leave gaps.
    """
    if "rate" not in table:
        raise Refusal("The table has no rate to plot. Give the table of a release.")
    series = _one_series(table, cause, calendar, group)
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    name, earlier = _name(series), ax.get_legend_handles_labels()[0]
    _draw(ax, series, name)
    shown = [series[each].values for each in ("rate", "rate_graduated") if each in series]
    if suits_log(np.concatenate(shown)):
        ax.set_yscale("log")
    ax.set(xlabel=f"{scale_of(series).title()}, years", ylabel="Rate a year")
    # A label is the user's text: a pair of dollar signs in it is no formula.
    ax.set_title("" if earlier else name, parse_math=False)
    for text in ax.legend(frameon=False).get_texts():
        text.set_parse_math(False)
    return ax


def _draw(ax: "Axes", series: xr.Dataset, name: str) -> None:
    age = centres(series["age"].values, series["age_width"].values)
    rate, of = series["rate"].values, f": {name}" * bool(name)
    kind = "crude" if "rate_lower" in series else "given"
    # matplotlib leaves a label that starts with an underscore out of the legend, so ours go first.
    (dots,) = ax.plot(age, np.where(rate > 0, rate, np.nan), "o", ms=3, label=kind + of)
    colour = dots.get_color()
    if (zero := rate == 0).any():
        # A log scale has no place for 0, so these sit on the lower edge.
        edge: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.plot(age[zero], rate[zero], "v", ms=4, color=colour, label=f"rate of 0{of}", **edge)
    if "rate_lower" in series:
        ax.vlines(age, series["rate_lower"], series["rate_upper"], color=colour, lw=0.8, alpha=0.5)
    if "rate_graduated" in series and series["rate_graduated"].notnull().any():
        ax.plot(age, series["rate_graduated"], color=colour, label=f"graduated{of}")
        band = series["rate_graduated_lower"], series["rate_graduated_upper"]
        ax.fill_between(age, *band, color=colour, alpha=0.2, lw=0)


def _one_series(
    table: xr.Dataset, cause: str | None, calendar: int | None, group: str | None
) -> xr.Dataset:
    """The rates by age. The table may be one in which the user has selected a label already."""
    rates = table[[name for name in table if str(name).startswith("rate")]]
    rates = rates.expand_dims([d for d in ("calendar", "cause", "group") if d not in rates.dims])
    places = {
        "calendar": _period(rates, calendar),
        "cause": _place(rates, "cause", cause),
        "group": _place(rates, "group", group),
    }
    return rates.isel(places).compute()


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
