"""The `[forecast]` section."""

from typing import Literal, Self

from pydantic import Field, model_validator

from decrement.config.graduate import AgeRange
from decrement.config.grid import Year
from decrement.config.input import TableSource
from decrement.config.section import Section, Text
from decrement.config.standard import Improvement

ForecastModel = Literal["lee-carter", "cbd", "apc", "scale"]


class Forecast(Section):
    """Rates carried into the years after the table's last."""

    model: ForecastModel = "lee-carter"
    """Lee-Carter, Cairns-Blake-Dowd, age-period-cohort, or a given scale of `improvement`."""
    ages: AgeRange | None = None
    """First and last age to forecast; by default all."""
    horizon: int = Field(default=30, ge=1, le=150, strict=True)
    """How many years after the table's last to forecast."""
    skip_years: tuple[Year, ...] = ()
    """Years to leave out of the fit, such as those of an epidemic."""
    backtest: int | None = Field(default=None, ge=1, le=100, strict=True)
    """Also fit without this many of the last years, and compare the forecast of them with what
    was observed."""
    improvement: Improvement | TableSource | None = None
    """For `"scale"`: the share by which rates fall each year. A number, or a table with
    `improvement` by `age` and perhaps `calendar`, `cause` and `group`. Its last year is carried
    on."""
    base_year: Year | None = None
    """For `"scale"`: the year whose rates are carried forward, by default the last. For a table
    with pooled periods or no years, the year for which its last rates hold."""
    groups: dict[str, Text] = Field(default_factory=dict)
    """For `"scale"`: the scale's label for each of the study's that differs, as in
    `{ F = "female" }`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.model == "scale" and self.improvement is None:
            raise ValueError('model = "scale" needs improvement: a yearly share, or a file of them')
        for key in ("improvement", "base_year", "groups") if self.model != "scale" else ():
            if getattr(self, key) not in (None, {}):
                raise ValueError(f'{key} is for model = "scale"; set that model or remove the key')
        if self.base_year in self.skip_years:
            raise ValueError("base_year is among skip_years; choose another")
        if self.base_year and self.backtest:
            raise ValueError("backtest starts from a year of its own; remove it or base_year")
        return self
