"""Compiles loops with numba, which is slow to load: import this only for a long job."""

import pickle
from collections.abc import Callable
from typing import Any

import numba
from numba import types

Function = Callable[..., Any]


def given(kind: type) -> types.Array:
    """The type of an unbroken run of values that a loop only reads."""
    return types.Array(numba.from_dtype(kind), 1, "C", readonly=True)


def filled(kind: type, dimensions: int = 1) -> types.Array:
    """The type of an array that a loop writes to."""
    return types.Array(numba.from_dtype(kind), dimensions, "C")


def compiled(*arguments: types.Type) -> Callable[[Function], Function]:
    """Make a function machine code, which runs beside other threads and is kept between runs.

    It has just these types, since workers that compile for several at once can mix up their files.
    """

    def compile_(function: Function) -> Function:
        try:
            return numba.njit([arguments], nogil=True, cache=True)(function)
        except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):
            # There is no folder to keep it in, or what was kept is damaged.
            return numba.njit([arguments], nogil=True)(function)

    return compile_


def inlined(function: Function) -> Function:
    """Make a function a part of the compiled ones below it.

    Give it one way out. With several, numba counts references to its arrays on every call.
    """
    return numba.njit(function, forceinline=True)
