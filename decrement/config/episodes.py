"""The `[episodes]` section."""

from typing import Literal, Self

from pydantic import Field, model_validator

from decrement.config.section import Section, Text, Texts
from decrement.config.source import Source

_PER_YEAR = {"years": 1, "months": 12, "days": 365.25}
_LONGEST_YEARS = 50


class EpisodeColumns(Section):
    """Which column plays each role. A role not listed is looked for under its own name."""

    id: Text | None = None
    """The `id` of the life in the records."""
    start: Text | None = None
    """When the event is recorded: a date, a decimal year or an age, as the records have."""
    end: Text | None = None
    """When the life returns; blank if it has not. With no such column, `pause` alone says."""


class Episodes(Source):
    """For records: a file of events that can recur, such as sickness or births, one a row."""

    cause: Text = Field(min_length=1)
    """The name of these events among the table's causes."""
    columns: EpisodeColumns = EpisodeColumns()
    """Which column plays each role."""
    lag: float = Field(default=0, ge=0)
    """How long before its `start` an event happened, as a conception before a birth. Exits and
    the window's end move back by as much, since later events would go unrecorded."""
    pause: float = Field(default=0, ge=0)
    """How long a life is not at risk after an event, on top of the time from `start` to `end`.
    The next event cuts a pause short."""
    unit: Literal["years", "months", "days"] = "years"
    """The unit of `lag` and `pause`, with 365.25 days to the year."""
    recorded_after: Texts = ()
    """Causes of exit after which events under way are still recorded, as a widow's child is.
    `lag` does not move these exits."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if max(self.lag_years, self.pause_years) > _LONGEST_YEARS:
            raise ValueError(f"lag and pause can be {_LONGEST_YEARS} years at most; check unit")
        return self

    @property
    def lag_years(self) -> float:
        """The lag in years."""
        return self.lag / _PER_YEAR[self.unit]

    @property
    def pause_years(self) -> float:
        """The pause in years."""
        return self.pause / _PER_YEAR[self.unit]
