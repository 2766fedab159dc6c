"""What the registry knows about a variable."""

from dataclasses import dataclass

CELL = ("age", "calendar", "group")
CELL_BY_CAUSE = ("age", "calendar", "cause", "group")
POPULATION = ("calendar", "group")
SELECT = ("entry_age", "duration", "group")
SELECT_BY_CAUSE = ("entry_age", "duration", "cause", "group")


@dataclass(frozen=True)
class Variable:
    """One variable of the table.

    ``units`` follows CF: ``year``, ``year-1`` or ``1``. A variable that is not ``published``
    passes from one stage to the next and stays out of the release.
    """

    long_name: str
    units: str
    dims: tuple[str, ...]
    published: bool = True
