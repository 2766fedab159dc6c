"""How one file writes its numbers and dates."""

from dataclasses import dataclass, field

# A few cells against the rest are slips, and are unreadable. More than this is a mixed file.
SLIPS = 0.1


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
    rivals: dict[str, str] = field(default_factory=dict)
    """The other answer to `decimal` and to `date_order`, where the study has not set them."""
