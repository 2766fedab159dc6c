"""The `[time]` section."""

from datetime import date
from typing import Literal, Self

from pydantic import Field, StrictFloat, model_validator

from decrement.config.section import Section

STEPS_PER_YEAR = {"year": 1, "quarter": 4, "month": 12}
UNITS_PER_YEAR = {"years": 1, "months": 12, "days": 365.25}


class Time(Section):
    """The window of observation, and how time is counted."""

    start: StrictFloat | date | None = None
    """First day of the window; a decimal year for decimal input."""
    end: StrictFloat | date | None = None
    """Last day of the window, included; for decimal input, the instant at which it ends."""
    extracted: StrictFloat | date | None = None
    """With the role `reported`: the last day on which an event could have become known. The window
    ends then, unless `end` is earlier."""
    scale: Literal["age", "duration"] = "age"
    """With `"duration"`, time since `issue` takes the place of age."""
    step: Literal["year", "quarter", "month"] = "year"
    """Under `scale = "duration"`: what the axis counts. Rates and `q_*` stay per year."""
    age_basis: Literal["last", "nearest", "next"] = "last"
    """Whether an age is that at the last, the nearest or the next birthday."""
    age_changes: Literal["birthday", "anniversary"] = "birthday"
    """With `"anniversary"`, attained age is the age at issue plus the completed duration."""
    year: Literal["anniversary", "365.25"] = "anniversary"
    """Age changes on the birthday, or is days since birth over 365.25."""
    exit_day: Literal["included", "excluded"] = "included"
    """Whether a dated spell ends at the end or at the start of its exit day."""
    followup_unit: Literal["years", "months", "days"] = "years"
    """The unit of `followup`, with 365.25 days to the year."""
    select_period: int | None = Field(default=None, ge=1, le=100)
    """Years after `issue` that go to a select table. The main table is then the ultimate one."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        start, end = self.start, self.end
        if start is not None and end is not None:
            if type(start) is not type(end):
                raise ValueError("give start and end both as dates or both as decimal years")
            if end < start:  # type: ignore[operator]
                raise ValueError(f"end {end} is before start {start}; swap them")
        for key, moment in (("start", start), ("end", end)):
            if moment is None or self.extracted is None:
                continue
            if type(moment) is not type(self.extracted):
                raise ValueError(f"give {key} and extracted both as dates or both as decimal years")
            if self.extracted < moment:  # type: ignore[operator]
                raise ValueError(
                    f"{key} {moment} is after extracted {self.extracted}, when no event could be "
                    f"known; set an earlier {key}"
                )
        if self.select_period and self.scale == "duration":
            raise ValueError('select_period needs scale = "age"; remove one of the two')
        if self.step != "year" and self.scale != "duration":
            raise ValueError(
                f'step = "{self.step}" needs scale = "duration"; set that or remove it'
            )
        return self

    @property
    def steps_per_year(self) -> int:
        """How many of the axis's steps make a year."""
        return STEPS_PER_YEAR[self.step]
