"""How one file writes its numbers and dates."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Style:
    """What `settle` found. Where a matter is None, a value that depends on it is unreadable."""

    decimal: str | None = "."
    date_order: str | None = None
    two_digit_years_until: int | None = None
    date_numbers: str | None = None
    dated: frozenset[int] = frozenset()
    """The places of the time columns that hold dates. The others hold decimal years."""
    detected: dict[str, str] = field(default_factory=dict)
    """What the file's values settled, under the study key that overrides it."""
