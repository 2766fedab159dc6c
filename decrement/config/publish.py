"""The `[publish]` section."""

from typing import Literal, Self

from pydantic import Field, model_validator

from decrement.config.section import Section

# Each is written by the module of the same name in decrement/outputs/formats.
Format = Literal["csv", "parquet", "xlsx", "xtbml", "hmd", "html"]


class Publish(Section):
    """What a release holds."""

    formats: tuple[Format, ...] = ("csv", "html")
    """What to write besides `table.nc` and `manifest.json`, which every release has."""
    suppress_below: int | None = Field(default=None, ge=2, le=1_000_000, strict=True)
    """Withhold counts of events above 0 and below this number, and the figures that would give
    them back."""
    suppress_graduated: bool = False
    """Also withhold graduated rates that were fitted to a withheld count, and all that is built
    on them. A reader who repeats the fit can otherwise work the count out."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.suppress_graduated and self.suppress_below is None:
            raise ValueError("suppress_graduated needs suppress_below; set that too")
        return self
