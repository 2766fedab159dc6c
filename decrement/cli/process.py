"""Settings of the command's own process. A small run is mostly imports, and these cut them.

They would be out of place in a library, so the Python functions make none of them. Those that reach
into another library only put off its work until it is needed, and leave alone a version that is
built otherwise.
"""

import atexit
import dataclasses
import gc
import os
import sys
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from types import ModuleType
from typing import Any

_SELDOM_CALLED = {"__repr__", "__eq__", "__hash__", "__setattr__", "__delattr__"}


def set_up() -> None:
    """To be called before any command."""
    # Sweeping the libraries' objects again and again, and once more at exit, is a tenth of a
    # small run.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    # Work is shared out by parts and groups. BLAS would start a busy thread for each core besides.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Looking for them reads the metadata of every installed package.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "true")
    if sys.platform == "linux":
        # Arrow's own allocator takes huge pages for each thread, which the kernel must first clear.
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    _postpone_dataclass_methods()


def run_and_leave(command: Callable[[], None]) -> None:
    """Run a command, and end the process without freeing each of its objects first.

    Threads are still waited for, and all that is registered with `atexit` from here on still runs.
    """
    status: list[int] = []

    @atexit.register
    def leave() -> None:
        if status:
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(*status)

    try:
        command()
    except SystemExit as ending:
        if isinstance(ending.code, int):
            status.append(ending.code)
        raise


def import_array_libraries() -> None:
    """Import NumPy and xarray so that they bring no more with them than a run uses."""
    import numpy

    # SciPy copies all of NumPy's names, which would import a Fortran parser and `unittest`.
    for name in {"f2py", "testing"} - vars(numpy).keys():
        setattr(numpy, name, _imported_on_first_use(f"numpy.{name}"))

    from xarray.namedarray import pycompat

    # xarray would import `dask.array`, and much of SciPy, only to ask whether an array is dask's.
    known = getattr(pycompat, "_cached_duck_array_modules", None)
    if known is not None and hasattr(pycompat, "DuckArrayModule"):
        known.setdefault("dask", _DaskIfImported(pycompat.DuckArrayModule))


@cache
def _postpone_dataclass_methods() -> None:
    """Before 3.13, Python compiles the methods of each dataclass one by one as it is imported."""
    if (create := getattr(dataclasses, "_create_fn", None)) is None:
        return

    def create_on_first_call(name: str, *source: Any, **keywords: Any) -> Callable[..., Any]:
        method = partial(create, name, *source, **keywords)
        if name not in _SELDOM_CALLED:
            return method()
        compiled = cache(method)

        def call(*arguments: Any) -> Any:
            return compiled()(*arguments)

        call.__name__ = name
        return call

    vars(dataclasses)["_create_fn"] = create_on_first_call


def _imported_on_first_use(name: str) -> ModuleType:
    module = ModuleType(name)
    vars(module)["__getattr__"] = lambda key: getattr(import_module(name), key)
    return module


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
