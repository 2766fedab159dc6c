"""Keeps the linear algebra on one thread: on matrices this small, more only get in the way."""

from collections.abc import Callable
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits


def on_one_thread(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, run with BLAS held to one thread in whichever process calls it."""
    return partial(_call, function)


def _call(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    with threadpool_limits(1, "blas"):
        return function(*args, **kwargs)
