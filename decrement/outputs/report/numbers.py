"""Numbers as the report prints them."""

import math
from collections.abc import Iterable

import numpy as np

MISSING = "–"
WITHHELD = "withheld"


def fixed(value: float, decimals: int) -> str:
    """The value with so many decimals, or a dash if it is missing."""
    if not math.isfinite(value):
        return MISSING
    return f"{value:z,.{decimals}f}".replace("-", "−")


def percent(share: float, decimals: int = 1) -> str:
    """A share in per cent."""
    return f"{fixed(100 * share, decimals)}%" if math.isfinite(share) else MISSING


def significant(value: float, digits: int = 3) -> str:
    """The value to so many digits, but with all those before the point."""
    if value == 0 or not math.isfinite(value):
        return fixed(value, 0)
    power = math.floor(math.log10(abs(value)))
    if not -7 < power < 15:
        return f"{value:.{digits - 1}e}".replace("-", "−")
    return fixed(value, max(0, digits - 1 - power))


def count(value: float) -> str:
    """A count, which an office may have shared out in fractions."""
    return fixed(value, 2).removesuffix(".00")


def column(values: Iterable[float], decimals: int) -> list[str]:
    """Values that line up. One that would round to 0 and is not 0 says so."""
    least = 10.0**-decimals
    return [
        f"<{fixed(least, decimals)}" if 0 < value <= least / 2 else fixed(value, decimals)
        for value in values
    ]


def counts(values: np.ndarray) -> list[str]:
    """Counts that line up, with decimals only if some need them."""
    return column(values, 2 if (values % 1 > 0).any() else 0)


def between(lower: str, upper: str) -> str:
    """An interval from its printed limits."""
    return MISSING if MISSING in (lower, upper) else f"{lower} to {upper}"
