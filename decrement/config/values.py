"""The `[values]` section."""

from typing import Self

from pydantic import Field, model_validator

from decrement.config.grid import OLDEST_AGE
from decrement.config.section import Section

_LOWEST_INTEREST = -0.1


class Values(Section):
    """Present values of annuities and insurances."""

    interest: float = Field(strict=True)
    """The effective yearly rate as a share, such as 0.05: from -0.1 up to, but not including, 1."""
    payments_per_year: int = Field(default=1, ge=1, le=365, strict=True)
    """In how many equal parts the annuity of 1 a year is paid, each in advance. An insurance is
    still paid at the end of the year."""
    term: int | None = Field(default=None, ge=1, le=OLDEST_AGE, strict=True)
    """For how many years payments and cover last once they have begun; by default for life."""
    deferred: int = Field(default=0, ge=0, le=OLDEST_AGE, strict=True)
    """How many years pass before payments and cover begin."""
    cohort: bool = False
    """Follow each life through the table's later years and then along `[forecast]`, in place of
    holding its year's rates."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not _LOWEST_INTEREST <= self.interest < 1:
            raise ValueError(
                f"interest = {self.interest:g} must be at least {_LOWEST_INTEREST} and below 1; "
                "give it as a share, such as 0.05 for 5%"
            )
        return self
