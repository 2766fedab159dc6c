"""The `[publish]` and `[gates]` sections."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from decrement.config.grid import Edge
from decrement.config.life_table import Gap
from decrement.config.section import Section, Texts, as_list

# Each is written by the module of the same name in decrement/outputs/formats.
Format = Literal[
    "csv",
    "parquet",
    "xlsx",
    "xtbml",
    "hmd",
    "html",
]


class Suppression(Section):
    """The settings of the stage that gives small counts their stand-ins."""

    suppress_below: int


class Floors(Section):
    """The settings of the stage that withholds figures too thin to trust."""

    min_exposure: float | None
    min_events: float | None
    gap: Gap | None


class Publish(Section):
    """What a release holds."""

    formats: tuple[Format, ...] = ("csv", "html")
    """What to write besides `table.nc` and `manifest.json`, which every release has."""
    suppress_below: int | None = Field(default=None, ge=2, le=1_000_000, strict=True)
    """Withhold counts of events above 0 and below this number. Every figure is then made from a
    stand-in for each, so that none can give the count back."""
    suppress_graduated: bool = False
    """It has no effect: graduated rates are fitted to the stand-ins, and so are safe."""

    variables: Texts | None = None
    """Release only these variables, and their flags. Limits such as `ex_lower` are named too. The
    release then has no total of rows or events, no checksum of the input and none of its notes."""
    at_ages: Annotated[tuple[Edge, ...], BeforeValidator(as_list)] | None = None
    """Release only the classes that start at these ages. Totals, checksums and notes are left out
    as under `variables`."""
    min_exposure: float | None = Field(default=None, ge=0, strict=True)
    """A period and group with fewer years of exposure, over all ages, has no life expectancy or
    standardised rate. Left out, a life table from birth on under 5,000 years gets a warning."""
    min_events: float | None = Field(default=None, ge=0, strict=True)
    """A period and group with fewer events, over all ages and causes, has no life expectancy or
    standardised rate."""

    @property
    def is_of_indicators(self) -> bool:
        """Whether the release is of some variables or ages alone."""
        return bool(self.variables or self.at_ages)

    @property
    def hides_counts(self) -> bool:
        """Whether the input has counts that nothing in the release may give away."""
        return self.is_of_indicators or self.suppress_below is not None

    def suppression(self) -> Suppression | None:
        """The limit alone, so that a change of formats redoes no estimate."""
        return Suppression(suppress_below=self.suppress_below) if self.suppress_below else None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.suppress_graduated and self.suppress_below is None:
            raise ValueError("suppress_graduated needs suppress_below; set that too")
        if self.variables is not None and not set(self.variables) - {"flag"}:
            raise ValueError('variables names no figure; name one, such as "ex", or take it out')
        if self.at_ages == ():
            raise ValueError("at_ages names no age; name one, or take it out")
        return self


class Gates(Section):
    """What a run must pass to become the latest release. One that fails is kept for review."""

    max_rate_change: float | None = Field(default=None, ge=0)
    """Largest change in any cell's rate since the latest release, as a share: 0.1 is 10%.
    Graduated rates are compared where the latest release has them, else crude ones."""
    min_events: float = Field(default=30, ge=0)
    """`max_rate_change` passes over crude rates with fewer events than this in both releases,
    since they move by chance."""
    max_ex_change: float | None = Field(default=None, ge=0)
    """Largest change since the latest release in life expectancy at the first age, in years."""
    max_smr_change: float | None = Field(default=None, ge=0)
    """Largest change since the latest release in overall A/E, under any basis, by lives or by
    amounts: 0.02 is two points."""
    max_row_drop: float | None = Field(default=None, ge=0, le=1)
    """Largest fall in the number of rows used since the latest release, as a share."""
    max_set_aside: float | None = Field(default=None, ge=0, le=1)
    """Largest share of the rows read that may be set aside."""
    keep_labels: bool = False
    """Fail if a cause or a group of the latest release is gone."""
