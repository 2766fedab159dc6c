"""Spells on the Lexis plane of age and calendar time."""

from decrement.models.lexis.cells import SUMS_BY_CAUSE, Cells
from decrement.models.lexis.observed import CENSORED, Observed, cut
from decrement.models.lexis.tabulation import MOVEMENT_SUMS, completed, tabulate

__all__ = [
    "CENSORED",
    "MOVEMENT_SUMS",
    "SUMS_BY_CAUSE",
    "Cells",
    "Observed",
    "completed",
    "cut",
    "tabulate",
]
