"""The `[life_table]` section."""

from typing import Literal, Self

from pydantic import Field, model_validator

from decrement.config.grid import Age, AgeEdges, Year
from decrement.config.section import Section, Text

Sex = Literal["female", "male", "both"]


class Gap(Section):
    """The table that every other is compared with, for the split of the gap in life expectancy."""

    group: Text | None = None
    """The group to compare with, or its label in one of the group columns. Left out, each group
    is compared with itself in `year`."""
    year: Year | None = None
    """The year to compare with. Left out, each year is compared with `group` in the same year."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.group is None and self.year is None:
            raise ValueError("give the group or the year to compare with, or both")
        return self


class Survivors(Section):
    """A group of lives of one age, followed until none is left."""

    lives: int = Field(ge=1, le=10**10)
    """How many they are."""
    age: Age | None = None
    """Their age at the start, which must begin a class. By default the table's first age."""
    year: Year | None = None
    """The year in which they start; by default the last. They meet each later year's rates as
    they age, and the last year's from then on."""


class LifeTable(Section):
    """How life tables are built."""

    rules: Literal["constant-force", "hmd", "chiang"] = "constant-force"
    """How rates become probabilities: a constant force in each class, the Human Mortality
    Database's protocol, or Chiang's method. A given `ax` column takes precedence."""
    radix: float = Field(default=100_000, gt=0, le=1e12)
    """`lx` at the table's first age."""
    sex: Sex | dict[str, Sex] | None = None
    """For `"hmd"`, where the group labels do not tell: the sex of the whole study, or of each
    label, as in `{ 1 = "male", 2 = "female" }`."""
    abridged: bool | AgeEdges = False
    """Also publish the table on wider classes: `true` for 0, 1, 5, 10..., or their lower edges."""
    cohorts: bool = False
    """Also publish a table for each cohort, along the diagonal of single ages and years."""
    gap: Gap | None = None
    survivors: Survivors | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.sex is not None and self.rules != "hmd":
            raise ValueError('sex is used only with rules = "hmd"; remove it or set those rules')
        return self
