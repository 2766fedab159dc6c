"""The `[standard]` section."""

from typing import Self

from pydantic import Field, model_validator

from decrement.config.graduate import AgeRange
from decrement.config.grid import OLDEST_AGE, Year
from decrement.config.input import TableSource
from decrement.config.section import Section, Text, Texts

_SHARED_KEYS = {"table", "population", "ages"}


class Standard(Section):
    """Comparison with a standard table, and rates for a standard population."""

    table: TableSource | None = None
    """The standard table: columns `age` and `rate` or `q_independent`, perhaps by `calendar`,
    `cause` and `group`; or an XTbML file, which may be select."""
    population: TableSource | None = None
    """The standard population, in columns `age` and `population`, for age-standardised rates."""
    ages: AgeRange | None = None
    """First and last age compared or standardised; by default all."""
    causes: Texts | None = Field(default=None, min_length=1)
    """The causes to compare. If the standard table has no causes, their sum is set against it."""
    groups: dict[str, Text] = Field(default_factory=dict)
    """The standard table's label for each of the study's that differs, as in `{ F = "female" }`."""
    year: Year | None = None
    """Use this year of the standard table for every period. By default each year has its own."""
    by: tuple[Texts, ...] | None = Field(default=None, max_length=30)
    """What to break the comparison down by: `"age"`, `"calendar"`, `"group"`, a group column,
    `"duration"`, `"entry_age"`, or a list to cross them. By default age, calendar, group and
    duration."""
    age_band: int = Field(default=5, ge=1, le=OLDEST_AGE)
    """Width in years of the bands in a breakdown by age or age at entry."""
    credibility_probability: float = Field(default=0.9, ge=0.5, lt=1)
    """An experience is fully credible if it lies within `credibility_tolerance` of the truth with
    this probability."""
    credibility_tolerance: float = Field(default=0.05, ge=0.001, le=1)
    """The relative error allowed for full credibility. The defaults ask for 1,082 events."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.table is None and self.population is None:
            raise ValueError("name a standard table as table, a standard population, or both")
        idle = [
            key
            for key, field in type(self).model_fields.items()
            if key not in _SHARED_KEYS
            and getattr(self, key) != field.get_default(call_default_factory=True)
        ]
        if self.table is None and idle:
            raise ValueError(
                f"{idle[0]} is about a standard table; name one as table, or remove it"
            )
        for names in (self.causes or (), *(self.by or ())):
            if len(set(names)) < len(names):
                raise ValueError(f"{list(names)} names one thing twice; remove one")
        return self
