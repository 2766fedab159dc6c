"""From cohort records and exposure tables to published decrement tables.

The public names are those in `__all__`, here and in `decrement.formulas`. All other modules are
private, and may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from decrement.errors import Held, Refusal, TableWarning

if TYPE_CHECKING:
    import decrement.formulas as formulas
    from decrement.api import (
        compare_with_standard,
        estimate,
        forecast,
        graduate,
        life_table,
        present_values,
        review,
        run,
        stationary,
        tabulate,
    )
    from decrement.outputs.plot import plot
    from decrement.outputs.release.reading import open_release

    __version__: str

__all__ = [
    "Held",
    "Refusal",
    "TableWarning",
    "compare_with_standard",
    "estimate",
    "forecast",
    "formulas",
    "graduate",
    "life_table",
    "open_release",
    "plot",
    "present_values",
    "review",
    "run",
    "stationary",
    "tabulate",
]

# Each name is imported on first use, so that the command starts quickly.
_HOMES = dict.fromkeys(set(__all__), "api") | {
    "open_release": "outputs.release.reading",
    "plot": "outputs.plot",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("decrement")
    if name == "formulas":
        return import_module("decrement.formulas")
    if name in _HOMES:
        return getattr(import_module(f"decrement.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'decrement' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
