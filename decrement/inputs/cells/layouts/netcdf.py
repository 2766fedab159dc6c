"""Tables on labelled dimensions: netCDF files, earlier releases and xarray Datasets."""

import math
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import xarray as xr

from decrement.config.input import Layout
from decrement.datasets.table import MOST_CELLS, NO_CALENDAR, group_coordinates
from decrement.errors import Refusal, listing
from decrement.inputs.cells.layouts.column_sets import CellSheet
from decrement.inputs.cells.long_table import FigureRoles, ParsedFiles
from decrement.inputs.files.find import InputFile
from decrement.inputs.files.frames import frame_sheet
from decrement.inputs.files.labels import text_of
from decrement.inputs.files.sheet import folded_name
from decrement.inputs.files.unpacking import Content


def open_netcdf(file: Content, layout: Layout, parsed: ParsedFiles) -> list[CellSheet]:
    """The file's wanted variables, as one long table."""
    from decrement.datasets.netcdf import read_netcdf

    with tempfile.TemporaryDirectory() as scratch:
        if isinstance(file, InputFile) and "://" not in file.url:
            path = Path(file.url)
        else:
            path = Path(scratch, "table.nc")
            with file.open() as stream, path.open("wb") as local:
                shutil.copyfileobj(stream, local)
        try:
            return open_dataset(file.name, read_netcdf(path), layout, parsed.wanted)
        except OSError:
            raise Refusal(f"{file.name} is damaged, or is not netCDF. Copy it again.") from None


def open_dataset(
    name: str, data: xr.Dataset, layout: Layout, wanted: FigureRoles
) -> list[CellSheet]:
    """A row for each cell. Dimensions other than age, calendar and cause make the groups."""
    variables = _wanted_variables(name, data, layout, wanted)
    dims = [str(dim) for dim in dict.fromkeys(dim for v in variables.values() for dim in v.dims)]
    sizes = {dim: data.sizes[dim] for dim in dims}
    if math.prod(sizes.values()) > MOST_CELLS:
        raise Refusal(f"{name} is past the limit of {MOST_CELLS:,} cells. Give a part of it.")

    labels = {dim: (dim, _texts(name, data, dim)) for dim in dims}
    if labels.get("calendar") == ("calendar", [f"{NO_CALENDAR}-{NO_CALENDAR}"]):
        del labels["calendar"]
    axes = {folded_name(getattr(layout.columns, axis) or axis) for axis in wanted.axes}
    groups = [dim for dim in dims if folded_name(dim) not in axes]
    if "group" in dims and (parts := group_coordinates(data)):
        labels |= {part: ("group", _texts(name, data, part)) for part in parts}
        groups = [dim for dim in groups if dim != "group"] + parts

    columns = []
    for dim, texts in labels.values():
        places = xr.Variable(dim, np.arange(len(texts), dtype=np.int32))
        columns.append(pa.DictionaryArray.from_arrays(places.set_dims(sizes).values.ravel(), texts))
    for each in variables.values():
        columns.append(pa.array(each.variable.compute().set_dims(sizes).values.ravel()))
    sheet = frame_sheet(name, pa.Table.from_arrays(columns, [*labels, *variables]))
    more = [label for label in layout.labels if label not in wanted.axes]
    groups = [dim for dim in groups if labels[dim][1] != ["all"]]
    return [CellSheet(sheet, columns={"group": (*groups, *more)})]


def _wanted_variables(
    name: str, data: xr.Dataset, layout: Layout, wanted: FigureRoles
) -> dict[str, xr.DataArray]:
    known = {folded_name(str(variable)): str(variable) for variable in data.data_vars}
    names = {role: getattr(layout.columns, role) or role for role in wanted.roles}
    found = {
        role: known[key] for role, text in names.items() if (key := folded_name(text)) in known
    }
    if not found.keys() - set(wanted.optional):
        raise Refusal(
            f"{name} has no variable {listing(names.values())}. "
            f"It has {listing(known.values(), most=30)}. Name each role's variable under columns."
        )
    variables = {variable: data[variable] for variable in found.values()}
    net = found.get("net_entries")
    if net and "cause" in data[net].dims and "events" in found:
        # A release counts the other causes' events as exits; an input does not.
        events = data[found["events"]]
        others = events.sum("cause", skipna=False) - events
        variables[net] = (data[net] + others).isel(cause=0)
    return variables


def _texts(name: str, data: xr.Dataset, dim: str) -> list[str]:
    if dim not in data.coords:
        raise Refusal(f'{name} has no labels along "{dim}". Give it a coordinate of that name.')
    values = data[dim].values
    if f"{dim}_width" not in data.variables or values.dtype.kind not in "iu":
        return [text_of(value) for value in data[dim].to_index().tolist()]
    return [
        f"{lower}+" if math.isinf(width) else f"{lower}-{lower + width - 1:g}"
        for lower, width in zip(values, data[f"{dim}_width"].values, strict=True)
    ]
