"""One-year probabilities in XTbML, the format of the Society of Actuaries' tables."""

import zlib
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np
import xarray as xr

from decrement.datasets.labels import class_label
from decrement.datasets.table import ALL, NO_CALENDAR, each_group, require_whole_years, scale_of
from decrement.datasets.totals import require_separate_periods
from decrement.outputs.publication import Publication
from decrement.outputs.summary import headline_probability, independent_probabilities
from decrement.outputs.text import TIMING_WORDS, FileNames, xml_text

_PARTS = ("select_", "")
# The code and the name of each axis's type of scale.
_SCALES = {"Age": ("3", "Age"), "Duration": ("2", "Ordinal Date"), "Year": ("2", "Ordinal Date")}


def check(publication: Publication) -> None:
    """Refuse months, quarters and overlapping periods, which readers would take for years."""
    require_whole_years(publication.table, 'The format "xtbml"')
    require_separate_periods(publication.table, 'The format "xtbml"')


def write(publication: Publication, folder: Path) -> None:
    """One file for each cause and group in `xtbml/`: any select table, then the main one.

    A forecast has files of its own, by age and year.
    """
    table = publication.table
    variables = [name for prefix in _PARTS for name in independent_probabilities(table, prefix)]
    _write_files(publication, table[variables], "q", folder)
    if "forecast_q_independent" in table:
        forecast = table[["forecast_q_independent"]].rename(
            forecast_q_independent="q_independent", forecast_year="calendar"
        )
        forecast.coords["calendar_width"] = xr.ones_like(forecast["calendar"])
        first, last = (publication.study.forecast and publication.study.forecast.ages) or (0, None)
        _write_files(publication, forecast.sel(age=slice(first, last)), "forecast", folder)


def _write_files(publication: Publication, table: xr.Dataset, stem: str, folder: Path) -> None:
    if not table.data_vars:
        return
    names = FileNames()
    (folder / "xtbml").mkdir(exist_ok=True)
    for group in each_group(table):
        for place in range(group.sizes["cause"]):
            series = group.isel(cause=place)
            name = names.new(stem, series["cause"].item(), series["group"].item())
            document = ElementTree(_document(publication, series, name))
            indent(document)
            # In ASCII, with character references, it reads the same under any locale.
            document.write(folder / "xtbml" / f"{name}.xml", "us-ascii", xml_declaration=True)


def _document(publication: Publication, table: xr.Dataset, name: str) -> Element:
    labels = [table[dim].item() for dim in ("cause", "group")]
    title = ", ".join([publication.study.title, *(label for label in labels if label != ALL)])
    timing = publication.study.estimate.timing.get(labels[0])
    by_age = scale_of(publication.table) == "age"
    root = Element("XTbML")
    about = SubElement(root, "ContentClassification")
    _add_all(
        about,
        TableIdentity=zlib.crc32(f"{publication.key} {name}".encode()) >> 1,
        ProviderDomain="",
        ProviderName="",
        TableReference=f"decrement release {publication.key[:8]}",
        ContentType="Decrement rates",
        TableName=title,
        TableDescription=f"{title}. {_period(table)}".strip(),
        Comments="One-year probabilities of leaving if the cause acted alone. Each age of a class "
        "has the class's value. An empty value is missing or withheld."
        + (f" The cause is measured {TIMING_WORDS[timing]}." if timing else "")
        + f" Ages are by age {publication.study.time.age_basis} birthday." * by_age,
    )
    for label in labels:
        _add(about, "KeyWord", label)
    main_axis = scale_of(publication.table).title()
    for prefix in _PARTS:
        if (q := headline_probability(table, prefix)) is not None:
            axes = _select_axes(q) if prefix else _axes(q, main_axis)
            _add_table(root, f"{q.name}: {q.attrs['long_name']}", *axes)
    return root


def _period(table: xr.Dataset) -> str:
    first = int(table["calendar"][0])
    years = class_label(first, int(table["calendar_width"].sum()))
    return "" if first == NO_CALENDAR else f"Period: {years}."


def _select_axes(values: xr.DataArray) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """XTbML counts durations from 1."""
    axes = {"Age": values["entry_age"].values, "Duration": values["duration"].values + 1}
    return axes, values.transpose("entry_age", "duration").values


def _axes(values: xr.DataArray, name: str) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """XTbML has no classes, so each is spread over its single years."""
    ages, at_age = _single_years(values["age"].values, values["age_width"].values)
    axes = {name: ages + (name == "Duration")}
    grid = values.transpose("age", "calendar").values[at_age]
    # Under at_ages, the years between the classes have no value.
    ends = (values["age"].values + values["age_width"].values)[at_age]
    grid = np.where((ages < ends)[:, None], grid, np.nan)
    if values.sizes["calendar"] == 1:
        return axes, grid[:, 0]
    years, in_year = _single_years(values["calendar"].values, values["calendar_width"].values)
    return axes | {"Year": years}, grid[:, in_year]


def _single_years(edges: np.ndarray, widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every year in the classes, and the class of each. An open class has just its first."""
    years = np.arange(edges[0], edges[-1] + (int(widths[-1]) if np.isfinite(widths[-1]) else 1))
    return years, np.searchsorted(edges, years, side="right") - 1


def _add_table(root: Element, about: str, axes: dict[str, np.ndarray], grid: np.ndarray) -> None:
    table = SubElement(root, "Table")
    metadata = SubElement(table, "MetaData")
    _add(metadata, "ScalingFactor", 0)
    _add(metadata, "DataType", "Floating Point", tc="2")
    _add(metadata, "Nation", "")
    _add(metadata, "TableDescription", about)
    for name, labels in axes.items():
        axis = SubElement(metadata, "AxisDef", id=name)
        code, scale = _SCALES[name]
        _add(axis, "ScaleType", scale, tc=code)
        _add_all(
            axis, AxisName=name, MinScaleValue=labels[0], MaxScaleValue=labels[-1], Increment=1
        )
    values = SubElement(table, "Values")
    first, *second = axes.values()
    if not second:
        _add_axis(values, first, grid)
    else:
        for label, row in zip(first, grid, strict=True):
            _add_axis(SubElement(values, "Axis", t=str(label)), second[0], row)


def _add_axis(parent: Element, labels: np.ndarray, values: np.ndarray) -> None:
    axis = SubElement(parent, "Axis")
    for label, value in zip(labels.tolist(), values.tolist(), strict=True):
        text = None if np.isnan(value) else np.format_float_positional(value, trim="-")
        SubElement(axis, "Y", t=str(label)).text = text


def _add_all(parent: Element, **children: object) -> None:
    for tag, text in children.items():
        _add(parent, tag, text)


def _add(parent: Element, tag: str, text: object, **attributes: str) -> None:
    SubElement(parent, tag, attributes).text = xml_text(str(text))
