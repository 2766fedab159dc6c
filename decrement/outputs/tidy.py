"""The table as rows and columns, for the formats that cannot hold a Dataset.

Each variable goes to the tidy table that its declaration names.
"""

import math
from collections.abc import Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import pyarrow as pa
import xarray as xr

from decrement.datasets.flags import Flag
from decrement.datasets.table import DIMS, group_batches
from decrement.datasets.variables import (
    DECREMENTS,
    LIFE_TABLE,
    SELECT_TABLE,
    TABULATED,
    TidyFile,
    Variable,
)
from decrement.outputs.publication import Publication

ROWS_PER_BATCH = 125_000
_ROW_ORDER = ("group", "cause", "calendar")
_COUNTS_IN_FRONT = ("events", "exposure", "select_events", "select_exposure")

_Item = TypeVar("_Item")


@dataclass(frozen=True)
class TidyColumn:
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
    def key(self) -> list[str]:
        """The columns that tell any two rows apart, and are never empty."""
        return list(self.dims)

    @cached_property
    def labels(self) -> list[str]:
        """The columns that say which cell a row is: each dimension with its other coordinates."""
        coords = self.data.coords.variables
        beside = {dim: [str(n) for n in coords if coords[n].dims == (dim,)] for dim in self.dims}
        return [name for dim in self.dims for name in dict.fromkeys([dim, *beside[dim]])]

    @cached_property
    def columns(self) -> list[TidyColumn]:
        """The labels, then the variables."""
        return [self._column(str(name)) for name in (*self.labels, *self.data.data_vars)]

    @property
    def schema(self) -> pa.Schema:
        """The schema of every batch."""
        return pa.schema([(column.name, column.type) for column in self.columns])

    def batches(self) -> Iterator[pa.RecordBatch]:
        """The rows by group, cause and period, with age running fastest. NaN becomes null.

        Threads read the next chunk and make the next batch while the caller writes this one.
        """
        return _one_ahead(map(self._batch, self._parts()))

    def _parts(self) -> Iterator[xr.Dataset]:
        groups = self.data.sizes.get("group", 1)
        step = max(1, ROWS_PER_BATCH * groups // max(1, self.rows))
        for read in _one_ahead(group_batches(self.data)):
            for first in range(0, read.sizes.get("group", 1), step):
                yield read.isel(group=slice(first, first + step), missing_dims="ignore")

    def _batch(self, part: xr.Dataset) -> pa.RecordBatch:
        order = [dim for dim in _ROW_ORDER if dim in self.dims]
        order += sorted((dim for dim in self.dims if dim not in order), key=lambda d: d == "age")
        sizes = {dim: part.sizes[dim] for dim in order}
        arrays = [_as_column(each, part.variables[each.name], sizes) for each in self.columns]
        return pa.record_batch(arrays, schema=self.schema)

    def _column(self, name: str) -> TidyColumn:
        values = self.data.variables[name]
        if name == "flag":
            return TidyColumn(
                name, pa.string(), "reasons to doubt the row, separated by spaces", ""
            )
        kind = {"f": pa.float64(), "i": pa.int64(), "u": pa.int64(), "b": pa.int64()}
        return TidyColumn(
            name,
            kind.get(values.dtype.kind, pa.string()),
            values.attrs.get("long_name", name),
            values.attrs.get("units", ""),
        )


def _one_ahead(items: Iterator[_Item]) -> Iterator[_Item]:
    """The same items, each made in a thread while the one before is in use."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(lambda: next(items, None))
        while (item := coming.result()) is not None:
            coming = thread.submit(lambda: next(items, None))
            yield item


def tidy_tables(publication: Publication) -> list[TidyTable]:
    """Every variable of the table in exactly one tidy table, the two main ones first."""
    table = publication.table
    members: dict[TidyFile, dict[str, str]] = {}
    for stage, variables in publication.variables.items():
        for name, entry in variables.items():
            if entry.file and name in table.data_vars and name != "flag":
                members.setdefault(_file_of(entry, table[name].dims), {})[name] = stage
    files = sorted(members, key=lambda file: (file != DECREMENTS, file != LIFE_TABLE))
    return [_tidy_table(table, file, members[file]) for file in files]


def _file_of(entry: Variable, dims: tuple[Hashable, ...]) -> TidyFile:
    """A variable's file, with any further dimension that it has in this study, such as `basis`.

    A file that other stages share cannot take that dimension, so one is made beside it.
    """
    assert entry.file
    file, more = entry.file, tuple(str(dim) for dim in dims if dim not in entry.dims)
    if not more:
        return file
    shared = file in (DECREMENTS, SELECT_TABLE, LIFE_TABLE)
    name = "_".join((file.name, "by", *more)) if shared else file.name
    return TidyFile(name, f"{file.title}, by {', '.join(more)}", (*more, *file.dims))


def _tidy_table(table: xr.Dataset, file: TidyFile, stages: dict[str, str]) -> TidyTable:
    """The tidy table of one file, given the stage that adds each of its variables."""
    # The counts that only feed a method come after the rates, which readers look for first.
    names = sorted(stages, key=lambda n: n in TABULATED and n not in _COUNTS_IN_FRONT)
    variables = {name: table.variables[name] for name in names}
    if "flag" in table and set(file.dims) <= set(DIMS):
        variables["flag"] = _flags(table.variables["flag"], file, set(stages.values()))
    labels = {n: c for n, c in table.coords.variables.items() if set(c.dims) <= set(file.dims)}
    labels = {_column_name(str(name), own): own for name, own in labels.items()}
    return TidyTable(file.name, file.title, file.dims, xr.Dataset(variables, labels))


def _column_name(name: str, labels: xr.Variable) -> str:
    """A segment's factors need no prefix in a file, which has no dimension of their names."""
    is_factor = labels.dims == ("segment",) and name != "segment_by"
    return name.removeprefix("segment_") if is_factor else name


def _flags(bits: xr.Variable, file: TidyFile, stages: set[str]) -> xr.Variable:
    """The flags of the cells that each row covers.

    `decrements` has them all. Any other file has those of suppression, and of the stages that
    add its variables.
    """
    if file == DECREMENTS:
        return bits
    covered = [dim for dim in DIMS if dim not in file.dims]
    mask = sum(flag.mask for flag in Flag if flag.stage in {*stages, Flag.SUPPRESSED.stage})
    return xr.apply_ufunc(
        np.bitwise_or.reduce,
        bits & mask,
        input_core_dims=[covered],
        kwargs={"axis": tuple(range(-len(covered), 0))},
        dask="parallelized",
        output_dtypes=[bits.dtype],
    )


def _as_column(column: TidyColumn, values: xr.Variable, sizes: dict[str, int]) -> pa.Array:
    """The variable as a column, repeated along the dimensions that it lacks."""

    def in_rows(array: np.ndarray) -> np.ndarray:
        return xr.Variable(values.dims, array).set_dims(sizes).values.ravel()

    if column.name == "flag":
        coded = pa.array(in_rows(values.values)).dictionary_encode()
        return pa.array(map(_reasons, coded.dictionary.to_pylist()), pa.string()).take(
            coded.indices
        )
    if column.type == pa.string():
        labels = [label or None for label in values.values.ravel().tolist()]
        places = np.arange(values.size, dtype=np.int32).reshape(values.shape)
        return pa.array(labels, pa.string(), from_pandas=True).take(in_rows(places))
    numbers = in_rows(values.values.astype(column.type.to_pandas_dtype(), copy=False))
    # Several times faster than having pyarrow look for NaN.
    known = np.packbits(~np.isnan(numbers), bitorder="little")
    return pa.Array.from_buffers(column.type, len(numbers), [*map(pa.py_buffer, (known, numbers))])


def _reasons(bits: int) -> str | None:
    return " ".join(flag.reason for flag in Flag if bits & flag.mask) or None
