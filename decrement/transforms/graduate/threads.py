"""Keeps the linear algebra on one thread: on matrices this small, more only get in the way."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

from threadpoolctl import ThreadpoolController


def on_one_thread(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, run with BLAS held to one thread in whichever process calls it."""
    return partial(_call, function)


def _call(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    with _libraries().limit(limits=1, user_api="blas"):
        return function(*args, **kwargs)


@cache
def _libraries() -> ThreadpoolController:
    """Finding the loaded libraries takes longer than a small fit, so it is done once."""
    return ThreadpoolController()
