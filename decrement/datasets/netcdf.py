"""All access to netCDF files.

The C library is not thread-safe, and xarray's own lock does not cover opening and closing. So
this module calls the library itself, and every call is made under one lock.
"""

import errno
import os
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

import netCDF4
import numpy as np
import xarray as xr

from decrement.datasets.table import DIMS, chunked, is_one_chunk

# Re-entrant, since the garbage collector may close one file while its thread reads another.
_LOCK = threading.RLock()
_SMALLEST_CHUNKED = 4096
# zlib takes a second for about 70 MB of rates, and only halves them.
MOST_BYTES_COMPRESSED = 32_000_000
# Chunks are read and written whole. The default cache would hold 16 MB for each variable.
_CHUNK_CACHE = 1024


def write_netcdf(dataset: xr.Dataset, path: Path, *, compress: bool = False) -> None:
    """Write a dataset aside and rename it. Lazy variables are computed together, chunk by chunk.

    `compress` uses zlib, which every reader has, unless the dataset is so large as to take long.
    """
    aside = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        _write(dataset, aside, compress and dataset.nbytes <= MOST_BYTES_COMPRESSED)
        os.replace(aside, path)
    finally:
        aside.unlink(missing_ok=True)


def read_netcdf(path: Path, *, load_small: bool = False, keep_fill: bool = False) -> xr.Dataset:
    """Open a file lazily, a table on its usual chunks. It stays open while any part is in use.

    With `load_small`, a table of one chunk is read into memory: dask would only slow it down.
    Values are as stored. `keep_fill` keeps `_FillValue`, which in our own files is always NaN.
    """
    file = _File(path.resolve(), "r")
    with _LOCK:
        stored = {name: _describe(file, name) for name in file.handle.variables}
        attrs = dict(file.handle.__dict__)
    beside = set(attrs.pop("coordinates", "").split())
    for _, _, described in stored.values():
        if not keep_fill:
            described.pop("_FillValue", None)
        beside |= set(described.pop("coordinates", "").split())
    coords = {
        name: (dims, values[...], described)
        for name, (dims, values, described) in stored.items()
        if name in beside or dims == (name,)
    }
    dataset = xr.Dataset(coords=coords, attrs=attrs)
    load = load_small and is_one_chunk(dataset)
    chunks = {} if load else _usual_chunks(dataset)
    return dataset.assign(
        {
            name: (dims, values[...] if load else values.lazily(dims, chunks), described)
            for name, (dims, values, described) in stored.items()
            if name not in coords
        }
    )


class _File:
    """An open file, closed under the lock when nothing refers to it any more."""

    def __init__(self, path: Path, mode: Literal["r", "w"]) -> None:
        self.path = path
        self.token = uuid.uuid4().hex
        with _LOCK:
            self.handle = netCDF4.Dataset(path, mode)
            self.handle.set_auto_maskandscale(False)
            self.handle.set_auto_chartostring(False)

    def close(self) -> None:
        with _LOCK:
            if self.handle.isopen():
                self.handle.close()

    def __del__(self) -> None:
        with suppress(Exception):
            self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return _File, (self.path, "r")


class _Stored:
    """A variable in a file, as dask reads and writes it."""

    def __init__(self, file: _File, name: str) -> None:
        self.file, self.name = file, name
        with _LOCK:
            variable = file.handle.variables[name]
            self.shape, self.ndim = variable.shape, variable.ndim
            self.dtype = np.dtype(object if variable.dtype is str else variable.dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        with _LOCK:
            return np.asarray(self.file.handle.variables[self.name][key], self.dtype)

    def __setitem__(self, key: Any, values: np.ndarray) -> None:
        values = np.asarray(values, self.dtype)
        with _writing(self.file.path):
            self.file.handle.variables[self.name][key] = values

    def lazily(self, dims: tuple[str, ...], chunks: dict[Any, tuple[int, ...]]) -> Any:
        import dask.array

        return dask.array.from_array(
            self,
            chunks=tuple(chunks.get(dim, -1) for dim in dims),
            name=f"{self.name}-{self.file.token}",
            meta=np.empty((0,) * self.ndim, self.dtype),
        )


def _describe(file: _File, name: str) -> tuple[tuple[str, ...], _Stored, dict[str, Any]]:
    variable = file.handle.variables[name]
    if file.handle.disk_format == "HDF5":
        variable.set_var_chunk_cache(size=_CHUNK_CACHE)
    return variable.dimensions, _Stored(file, name), dict(variable.__dict__)


def _usual_chunks(axes: xr.Dataset) -> dict[Any, tuple[int, ...]]:
    if not set(DIMS) <= set(axes.dims):
        return {}
    probe = axes.assign(probe=("group", np.empty(axes.sizes["group"])))
    return dict(chunked(probe).chunksizes)


def _write(dataset: xr.Dataset, path: Path, compress: bool) -> None:
    path.touch()
    with _writing(path):
        file = _File(path, "w")
    try:
        with _writing(path):
            targets = _lay_out(file, dataset, compress)
        lazy = [name for name in targets if dataset.variables[name].chunks is not None]
        for name in targets:
            if name not in lazy:
                targets[name][...] = dataset.variables[name].values
        if lazy:
            import dask.array

            # One graph for all variables, so that what they share is computed once.
            sources = [dataset.variables[name].data for name in lazy]
            places: list[Any] = [targets[name] for name in lazy]
            dask.array.store(sources, places, lock=False, scheduler=dask.threaded.get)
    finally:
        with _writing(path):
            file.close()


def _lay_out(file: _File, dataset: xr.Dataset, compress: bool) -> dict[Any, _Stored]:
    """Create the dimensions and the empty variables. The caller holds the lock."""
    variables, attrs = xr.conventions.encode_dataset_coordinates(dataset.drop_encoding())
    file.handle.setncatts(attrs)
    for dim, size in dataset.sizes.items():
        file.handle.createDimension(str(dim), size)
    for name, variable in variables.items():
        kind = variable.dtype.kind
        created = file.handle.createVariable(
            name,
            str if kind in "OUT" else variable.dtype,
            variable.dims,
            fill_value=np.nan if kind == "f" and name in dataset.data_vars else None,
            **_storage(variable, compress),
        )
        created.setncatts(variable.attrs)
    return {name: _Stored(file, name) for name in variables}


def _storage(variable: xr.Variable, compress: bool) -> dict[str, Any]:
    if variable.dtype.kind not in "fiu" or variable.nbytes < _SMALLEST_CHUNKED:
        return {}
    return {
        "compression": "zlib" if compress else None,
        "complevel": 1,
        "chunksizes": [sizes[0] for sizes in variable.chunks] if variable.chunks else None,
        "chunk_cache": _CHUNK_CACHE,
    }


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    """Hold the lock. The library reports a full disk as "HDF error" or "Permission denied"."""
    try:
        with _LOCK:
            yield
    except (RuntimeError, PermissionError) as error:
        message = "Could not write here; the disk may be full"
        raise OSError(errno.ENOSPC, message, str(path.parent)) from error
