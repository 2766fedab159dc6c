"""The `[gates]` section."""

from pydantic import Field

from decrement.config.section import Section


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
    max_row_drop: float | None = Field(default=None, ge=0, le=1)
    """Largest fall in the number of rows used since the latest release, as a share."""
    max_set_aside: float | None = Field(default=None, ge=0, le=1)
    """Largest share of the rows read that may be set aside."""
    keep_labels: bool = False
    """Fail if a cause or a group of the latest release is gone."""
