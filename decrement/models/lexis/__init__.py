"""Spells on the Lexis plane of age and calendar time."""

from decrement.models.lexis.observed import CENSORED, Observed, cut
from decrement.models.lexis.tabulation import Cells, completed, tabulate

__all__ = ["CENSORED", "Cells", "Observed", "completed", "cut", "tabulate"]
