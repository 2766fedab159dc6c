"""Tables on labelled dimensions: netCDF files, earlier releases and xarray Datasets."""

import math
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from decrement.config.input import Layout
from decrement.datasets.table import (
    AGE_BASIS,
    MOST_CELLS,
    NO_CALENDAR,
    TIME_SCALE,
    TIME_STEP,
    group_coordinates,
)
from decrement.errors import Refusal, listing
from decrement.inputs.cells.layouts import cf
from decrement.inputs.cells.layouts.column_sets import CellSheet, ColumnNames
from decrement.inputs.cells.long_table import FigureRoles, ParsedFiles
from decrement.inputs.files.find import InputFile
from decrement.inputs.files.frames import frame_sheet
from decrement.inputs.files.labels import text_of
from decrement.inputs.files.sheet import folded_name
from decrement.inputs.files.unpacking import Content, first_bytes
from decrement.inputs.working_files import temporary_folder


def open_netcdf(file: Content, layout: Layout, parsed: ParsedFiles) -> list[CellSheet]:
    """The file's wanted variables, as one long table."""
    from decrement.datasets.netcdf import read_netcdf

    with temporary_folder() as scratch:
        if isinstance(file, InputFile) and "://" not in file.url:
            path = Path(file.url)
        else:
            path = Path(scratch, "table.nc")
            with file.open() as stream, path.open("wb") as local:
                shutil.copyfileobj(stream, local)
        try:
            data = read_netcdf(path, keep_fill=True)
            if (start := first_bytes(file, 4)).startswith(b"CDF"):
                _check_is_whole(path, data, version=start[3])
            return open_dataset(file.name, data, layout, parsed)
        except (OSError, RuntimeError):
            raise Refusal(f"{file.name} is damaged, or is not netCDF. Copy it again.") from None
        except (UnicodeError, LookupError):
            raise Refusal(f"{file.name} has labels in an unknown encoding. Use UTF-8.") from None


def _check_is_whole(path: Path, data: xr.Dataset, version: int) -> None:
    """The library reads zeros from beyond the end of a netCDF-3 file that is cut short."""
    from scipy.io import netcdf_file

    if path.stat().st_size < data.nbytes:
        raise OSError("cut short")
    if version in (1, 2):
        with warnings.catch_warnings(action="ignore"), path.open("rb") as stream:
            try:
                netcdf_file(stream, mmap=True).close()
            except (ValueError, TypeError, IndexError) as error:
                raise OSError("cut short") from error


def open_dataset(
    name: str, data: xr.Dataset, layout: Layout, parsed: ParsedFiles
) -> list[CellSheet]:
    """A row for each cell. Dimensions other than age, calendar and cause make the groups."""
    wanted = parsed.wanted
    variables = _wanted_variables(name, data, layout, wanted)
    dims = [str(dim) for dim in dict.fromkeys(dim for v in variables.values() for dim in v.dims)]
    sizes = {dim: data.sizes[dim] for dim in dims}
    if math.prod(sizes.values()) > MOST_CELLS:
        raise Refusal(f"{name} is past the limit of {MOST_CELLS:,} cells. Give a part of it.")

    variables = _as_figures(variables, layout)
    labels = {dim: (dim, _texts(name, data, dim)) for dim in dims}
    if labels.get("calendar") == ("calendar", [f"{NO_CALENDAR}-{NO_CALENDAR}"]):
        del labels["calendar"]
    axes = {folded_name(layout.columns.name_of(axis)) for axis in wanted.axes}
    groups = [dim for dim in dims if folded_name(dim) not in axes]
    named = _stated_clock(name, data, layout, parsed)
    times = [dim for dim in groups if dim in data.coords and cf.is_time(data.variables[dim])]
    given = (*map(folded_name, dims), *layout.labels)
    has_calendar = layout.columns.calendar or "calendar" in given
    if len(times) == 1 and not has_calendar and times[0] not in (layout.columns.group or ()):
        named["calendar"] = times[0]
        groups.remove(times[0])
    if "group" in dims and (parts := group_coordinates(data)):
        labels |= {part: ("group", _texts(name, data, part)) for part in parts}
        groups = [dim for dim in groups if dim != "group"] + parts

    columns = []
    for dim, texts in labels.values():
        places = xr.Variable(dim, np.arange(len(texts), dtype=np.int32))
        columns.append(pa.DictionaryArray.from_arrays(places.set_dims(sizes).values.ravel(), texts))
    for each in variables.values():
        columns.append(pa.array(each.set_dims(sizes).values.ravel()))
    sheet = frame_sheet(name, pa.Table.from_arrays(columns, [*labels, *variables]))
    # Our own tables may count months or quarters, which `_stated_clock` has checked.
    units = ["" if f"{dim}_width" in data.variables else _unit(data, dim) for dim in labels]
    sheet = replace(sheet, units=[*units, *(_unit(data, variable) for variable in variables)])
    more = [label for label in layout.labels if label not in wanted.axes]
    groups = [dim for dim in groups if labels[dim][1] != ["all"]]
    return [CellSheet(sheet, columns=named | {"group": (*groups, *more)})]


def _stated_clock(name: str, data: xr.Dataset, layout: Layout, parsed: ParsedFiles) -> ColumnNames:
    """Heed what one of our own tables says that its `age` counts. It may then be a duration."""
    if TIME_SCALE not in data.attrs:
        return {}
    wanted, scale = parsed.wanted, data.attrs[TIME_SCALE]
    step, basis = data.attrs.get(TIME_STEP, "year"), data.attrs.get(AGE_BASIS, "last")
    if step != wanted.time.step:
        mend = f'Set scale = "{scale}" and step = "{step}" under [time].'
        raise Refusal(
            f"{name} counts its {scale}s in {step}s. "
            + (mend if wanted.scale else "Give a table by whole years.")
        )
    if wanted.scale:
        for key, stated in (("scale", scale), ("age_basis", basis)):
            if stated != (used := getattr(wanted.time, key)):
                parsed.warn(
                    f'{name} was made with {key} = "{stated}", but is published as "{used}". '
                    f'Set {key} = "{stated}" under [time].'
                )
        return {}
    if "select_rate" in data and "rate" in wanted.roles:
        parsed.warn(f"{name} has a select table too, but only its ultimate rates are read.")
    if scale == "age":
        parsed.age_bases[name] = basis
    is_listed = any(getattr(layout.columns, clock) for clock in ("age", *wanted.clocks))
    by_duration = scale == "duration" and "duration" in wanted.clocks and not is_listed
    return {"duration": "age"} if by_duration else {}


def _wanted_variables(
    name: str, data: xr.Dataset, layout: Layout, wanted: FigureRoles
) -> dict[str, xr.Variable]:
    known = {folded_name(str(variable)): str(variable) for variable in data.data_vars}
    names = {role: layout.columns.name_of(role) for role in wanted.roles}
    found = {
        role: known[key] for role, text in names.items() if (key := folded_name(text)) in known
    }
    if not found.keys() - set(wanted.optional):
        raise Refusal(
            f"{name} has no variable {listing(names.values())}. "
            f"It has {listing(known.values(), most=30)}. Name each role's variable under columns."
        )
    return {variable: data.variables[variable] for variable in found.values()}


def _as_figures(variables: dict[str, xr.Variable], layout: Layout) -> dict[str, xr.Variable]:
    figures = {name: cf.decoded(variable) for name, variable in variables.items()}
    for name, variable in figures.items():
        if variable.dtype.kind == "m":  # as xarray may decode the unit "days"
            figures[name] = variable.copy(data=variable.values / np.timedelta64(1, "D"))
    known = {folded_name(name): name for name in figures}
    net, events = (
        known.get(folded_name(layout.columns.name_of(role))) for role in ("net_entries", "events")
    )
    if net and events and "cause" in figures[net].dims:
        # A release counts the other causes' events as exits; an input does not.
        others = figures[events].sum("cause", skipna=False) - figures[events]
        figures[net] = (figures[net] + others).isel(cause=0)
    return figures


def _unit(data: xr.Dataset, name: str) -> str:
    if (variable := data.variables.get(name)) is None or cf.is_time(variable):
        return ""
    return "days" if variable.dtype.kind == "m" else str(variable.attrs.get("units", ""))


def _coordinate(name: str, data: xr.Dataset, dim: str) -> xr.Variable:
    """A dimension's own coordinate, or else the only other one along it."""
    if dim in data.variables:
        found = [cf.decoded(data.variables[dim])]
    else:
        others = (each.variable for each in data.coords.values() if each.dims[:1] == (dim,))
        found = list(map(cf.decoded, others))
    if len(found := [each for each in found if each.ndim == 1]) != 1:
        raise Refusal(f'{name} has no labels along "{dim}". Give it a coordinate of that name.')
    return found[0]


def _texts(name: str, data: xr.Dataset, dim: str) -> list[str]:
    """The labels along a dimension."""
    coordinate = _coordinate(name, data, dim)
    values, edges = coordinate.values, None
    bounds = data.variables.get((coordinate.encoding | coordinate.attrs).get("bounds"))
    if bounds is not None and bounds.shape == (len(values), 2):
        edges = np.sort(cf.decoded(bounds).values)
    if cf.is_time(coordinate):
        return _periods(f'{name}: "{dim}"', coordinate, edges)
    if f"{dim}_width" in data.variables and values.dtype.kind in "iu":
        edges = np.c_[values, values + data[f"{dim}_width"].values]
    elif edges is None or not (np.floor(edges) == edges).all():
        cells = values if values.dtype == np.float32 else pd.Index(values).tolist()
        return [text_of(float(str(c)) if isinstance(c, np.float32) else c) for c in cells]
    elif (edges[1:, 0] == edges[:-1, 1] + 1).all() and len(edges) > 1:  # as in 60-64, 65-69
        edges = edges + np.array([0, 1])
    return [
        f"{lower:g}+" if math.isinf(upper) else f"{lower:g}-{upper - 1:g}" for lower, upper in edges
    ]


def _periods(name: str, time: xr.Variable, edges: np.ndarray | None) -> list[str]:
    """The years between each time's bounds, or else the year in which it falls."""
    if edges is not None:
        first, last = (cf.dates(name, edges[:, side], time.attrs) for side in (0, 1))
        if any(start[1:] != (1, 1) for start in first) or any(
            end[1:] not in ((1, 1), (12, 30), (12, 31)) for end in last
        ):
            raise Refusal(f"{name} has bounds that are not whole calendar years. Sum it by year.")
        return [f"{a[0]}-{max(a[0], b[0] - (b[1] == 1))}" for a, b in zip(first, last, strict=True)]
    dates = cf.dates(name, time.values, time.attrs)
    if len({year for year, _, _ in dates}) < len(set(dates)):
        raise Refusal(f"{name} has several times in one year. Sum the figures by year.")
    return [str(year) for year, _, _ in dates]
