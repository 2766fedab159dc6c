"""The `[stationary]` section."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from decrement.config.grid import Age
from decrement.config.input import TableSource
from decrement.config.section import Section

_NEED_FERTILITY = ("mortality_cuts", "fertility_changes", "population", "project_years")


class Scheme(Section):
    """A closed scheme, such as a pension fund, whose size is to stay the same."""

    members: float = Field(gt=0, le=1e12)
    """The size to hold."""
    entry_age: Age | None = None
    """The age at which all join. By default the table's first age."""
    exit_age: Age | None = None
    """The age at which all who are left retire from it. By default they stay for life."""


class Stationary(Section):
    """Stationary and stable populations."""

    fertility: TableSource | None = None
    """Births per woman and year, in columns `age` and `rate`, perhaps by `calendar` and `group`.
    Without it only the stationary population is given."""
    female_share: float = Field(default=1 / 2.05, gt=0, le=1)
    """The share of girls in the births that `rate` counts; 1 if it counts daughters only."""
    mortality_cuts: tuple[Annotated[int, Field(ge=-100, le=100)], ...] = ()
    """Cuts in every force of mortality, in per cent, for each of which to give the factor on
    fertility that makes the population stationary."""
    fertility_changes: tuple[Annotated[int, Field(gt=-100, le=1000)], ...] = ()
    """Changes in fertility, in per cent, for each of which to give the cut in mortality that
    makes the population stationary."""
    population: TableSource | None = None
    """The women to project, in columns `age` and `population`, perhaps by `calendar` and `group`.
    By default the study's own mean population: its exposure a year."""
    project_years: int | None = Field(default=None, ge=1, le=1000)
    """Project the population this many years, and give its momentum. 100 if `population` is set."""
    scheme: Scheme | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in _NEED_FERTILITY:
            if getattr(self, key) and self.fertility is None:
                raise ValueError(f"{key} needs fertility, a file of births per woman by age")
        return self
