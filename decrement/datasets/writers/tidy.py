"""The table as tidy tables, one for each set of dimensions, in batches of whole groups."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import xarray as xr

from decrement.datasets.flags import Flag
from decrement.datasets.table import DIMS
from decrement.datasets.variables import BY_STAGE
from decrement.datasets.variables.variable import (
    CELL,
    CELL_BY_CAUSE,
    POPULATION,
    SELECT,
    SELECT_BY_CAUSE,
)
from decrement.datasets.writers.batches import group_batches

_LIFE_TABLE_STAGES = ("life table", "stationary")
_ROW_ORDER = ("group", "cause", "calendar")

# Any other set of dimensions is named after them.
_NAMES: dict[tuple[str, ...], tuple[str, str]] = {
    CELL_BY_CAUSE: ("decrements", "Events, exposure, rates and probabilities"),
    SELECT_BY_CAUSE: ("select", "The select period"),
    POPULATION: ("population", "Figures for each period and group"),
}
_LIFE_TABLE_NAMES: dict[tuple[str, ...], tuple[str, str]] = {
    CELL: ("life_table", "The life table"),
    CELL_BY_CAUSE: ("life_table_by_cause", "The life table by cause"),
}
# These are repeated on each cause's row, as the exposure is in an input file.
_BESIDE_CAUSES: dict[tuple[str, ...], tuple[str, ...]] = {
    CELL: CELL_BY_CAUSE,
    SELECT: SELECT_BY_CAUSE,
}


@dataclass(frozen=True)
class Column:
    """What a column of a tidy table holds."""

    name: str
    type: pa.DataType
    meaning: str
    units: str


@dataclass(frozen=True)
class TidyTable:
    """Variables that share their dimensions, with a row for each cell."""

    name: str
    title: str
    dims: tuple[str, ...]
    data: xr.Dataset

    @property
    def rows(self) -> int:
        """The number of rows."""
        return math.prod(self.data.sizes[dim] for dim in self.dims)

    @property
    def labels(self) -> list[str]:
        """The columns that say which cell a row is: each dimension, then what stands beside it."""
        coords = self.data.coords
        beside = {dim: [str(n) for n in coords if coords[n].dims == (dim,)] for dim in self.dims}
        return [name for dim in self.dims for name in dict.fromkeys([dim, *beside[dim]])]

    @property
    def columns(self) -> list[Column]:
        """The labels, then the variables."""
        return [self._column(str(name)) for name in (*self.labels, *self.data.data_vars)]

    @property
    def schema(self) -> pa.Schema:
        """The schema of every batch."""
        return pa.schema([(column.name, column.type) for column in self.columns])

    def batches(self) -> Iterator[pa.RecordBatch]:
        """The rows by group, cause and period, with age running fastest. NaN becomes null."""
        order = [dim for dim in _ROW_ORDER if dim in self.dims]
        order += sorted((dim for dim in self.dims if dim not in order), key=lambda d: d == "age")
        schema = self.schema
        for part in group_batches(self.data):
            sizes = {dim: part.sizes[dim] for dim in order}
            arrays = [_spread(part[field.name], sizes).cast(field.type) for field in schema]
            yield pa.record_batch(arrays, schema=schema)

    def _column(self, name: str) -> Column:
        values = self.data[name]
        if name == "flag":
            return Column(name, pa.string(), "reasons to doubt the row, separated by spaces", "")
        kind = {"f": pa.float64(), "i": pa.int64(), "u": pa.int64(), "b": pa.int64()}
        return Column(
            name,
            kind.get(values.dtype.kind, pa.string()),
            values.attrs.get("long_name", name),
            values.attrs.get("units", ""),
        )


def tidy_tables(table: xr.Dataset) -> list[TidyTable]:
    """Every variable of the table in exactly one tidy table, in the registry's order."""
    members: dict[tuple[str, str, tuple[str, ...]], dict[str, str]] = {}
    for stage, variables in BY_STAGE.items():
        for name, entry in variables.items():
            if name in table.data_vars and name != "flag":
                members.setdefault(_home(stage, entry.dims), {})[name] = stage
    tables = []
    for (name, title, dims), stages in members.items():
        data = table[list(stages)].assign_coords(
            {key: coord for dim in dims for key, coord in table[dim].coords.items()}
        )
        if "flag" in table and set(dims) <= set(DIMS):
            data["flag"] = _flags(table["flag"], dims, set(stages.values()))
        tables.append(TidyTable(name, title, dims, data))
    return sorted(tables, key=lambda tidy: (tidy.name != "decrements", tidy.name != "life_table"))


def _home(stage: str, dims: tuple[str, ...]) -> tuple[str, str, tuple[str, ...]]:
    """The name, title and dimensions of the tidy table that holds such a variable."""
    if stage in _LIFE_TABLE_STAGES and dims in _LIFE_TABLE_NAMES:
        return *_LIFE_TABLE_NAMES[dims], dims
    dims = _BESIDE_CAUSES.get(dims, dims)
    telling = [dim for dim in dims if dim not in POPULATION] or list(dims) or ["study"]
    words = ", ".join(dims).replace("_", " ")
    return *_NAMES.get(dims, ("by_" + "_".join(telling), f"Figures by {words}")), dims


def _flags(bits: xr.DataArray, dims: tuple[str, ...], stages: set[str]) -> xr.DataArray:
    """The flags of the cells that a row covers. A summary takes only those of its own stages."""
    if dims == DIMS:
        return bits
    summary = xr.zeros_like(bits.isel({dim: 0 for dim in DIMS if dim not in dims}, drop=True))
    for flag in Flag:
        if flag.stage in stages or flag is Flag.SUPPRESSED:
            summary = summary | (bits & flag.mask).max([dim for dim in DIMS if dim not in dims])
    return summary


def _spread(values: xr.DataArray, sizes: dict[str, int]) -> pa.Array:
    """One value for each row."""
    if values.name == "flag":
        kinds, places = np.unique(values.variable.set_dims(sizes).values, return_inverse=True)
        words = [" ".join(f.reason for f in Flag if bits & f.mask) or None for bits in kinds]
        return pa.array(words, pa.string()).take(places.ravel())
    if values.dtype.kind in "OUT":
        places = values.variable.copy(data=np.arange(values.size).reshape(values.shape))
        texts = pa.array(values.values.ravel().tolist(), pa.string())
        return texts.take(places.set_dims(sizes).values.ravel())
    return pa.array(values.variable.set_dims(sizes).values.ravel(), from_pandas=True)
