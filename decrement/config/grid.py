"""The `[grid]` section."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from decrement.config.section import Section, Texts

OLDEST_AGE = 130


def _ascending(edges: tuple[int, ...]) -> tuple[int, ...]:
    for lower, upper in pairwise(edges):
        if upper <= lower:
            raise ValueError(f"edges must ascend, but {upper} follows {lower}")
    return edges


Age = Annotated[int, Field(ge=0, le=OLDEST_AGE)]
Year = Annotated[int, Field(ge=1, le=9999)]
# An age, or a duration in steps as short as a month.
Edge = Annotated[int, Field(ge=0, le=12 * OLDEST_AGE)]
AgeEdges = Annotated[tuple[Edge, ...], Field(min_length=1), AfterValidator(_ascending)]
YearEdges = Annotated[tuple[Year, ...], Field(min_length=2), AfterValidator(_ascending)]


class Grid(Section):
    """The classes of age and calendar time. By default both are single years."""

    age: AgeEdges | None = None
    """Lower edges of the age classes, the last class open. Younger ages are outside the window."""
    open_age: Edge | None = None
    """Single years below this age, then one open class."""
    calendar: Literal["pooled"] | YearEdges | None = None
    """`"pooled"`, or edges of the periods, the last closing. Other years are outside the window."""

    add_totals: Texts = Field(default=(), max_length=8)
    """Group columns to sum over, in every combination. Each sum is a further group, labelled
    `Total` in those columns and marked by `is_total`."""
    rolling: int | None = Field(default=None, ge=2, le=100)
    """Overlapping periods of this many years in place of single ones, labelled by their first."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.age is not None and self.open_age is not None:
            raise ValueError("give age or open_age, not both")
        if self.rolling and self.calendar is not None:
            raise ValueError("give calendar or rolling, not both; [time] can pick the years")
        if len(set(self.add_totals)) < len(self.add_totals):
            raise ValueError("add_totals names a column twice; remove one")
        return self

    @property
    def open_from(self) -> int | None:
        """The lower edge of the open class, if there is one."""
        return self.age[-1] if self.age else self.open_age
