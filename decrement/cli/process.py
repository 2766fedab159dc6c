"""Settings of the command's own process, which keep a small run short.

They would be out of place in a library, so the Python functions make none of them.
"""

import atexit
import gc
import os
import sys
from collections.abc import Callable


def set_up() -> None:
    """To be called before NumPy is imported."""
    # Sweeping the libraries' objects again and again, and once more at exit, is a tenth of a
    # small run.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    # Work is shared out by parts and groups. BLAS would start a busy thread for each core besides.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


class _DaskIfImported:
    """What xarray knows of dask. No array can be dask's before `dask.array` is imported."""

    def __init__(self, look_up: Callable[..., object]) -> None:
        self._look_up = look_up

    @property
    def type(self) -> tuple[object, ...]:
        array = getattr(sys.modules.get("dask.array"), "Array", None)
        return (array,) if array else ()

    def __getattr__(self, name: str) -> object:
        return getattr(self._look_up("dask"), name)


def postpone_dask_arrays() -> None:
    """Keep xarray from importing `dask.array`, and much of SciPy, for a table of one chunk.

    It does so only to ask whether an array is dask's. A version that asks otherwise is left alone.
    """
    from xarray.namedarray import pycompat

    known = getattr(pycompat, "_cached_duck_array_modules", None)
    if known is not None and hasattr(pycompat, "DuckArrayModule"):
        known.setdefault("dask", _DaskIfImported(pycompat.DuckArrayModule))
