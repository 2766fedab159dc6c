"""What a layout that is known by sight tells about a sheet."""

from collections.abc import Callable
from dataclasses import dataclass, field

import xarray as xr

from decrement.config.input import Layout
from decrement.inputs.files.sheet import Sheet


@dataclass(frozen=True)
class Known:
    """A sheet, with the keys that a study would otherwise have to give for it."""

    sheet: Sheet
    publisher: str = ""
    columns: dict[str, str | tuple[str, ...]] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    only: dict[str, tuple[str, ...]] = field(default_factory=dict)
    relabel: Callable[[str], str] = str
    """From a label as the publisher writes it to the label that we read."""
    select: xr.DataArray | None = None

    def under(self, layout: Layout) -> Layout:
        """The layout with these keys wherever the study sets none."""
        given = layout.columns.model_dump(exclude_none=True)
        return layout.model_copy(
            update={
                "columns": layout.columns.model_copy(update=self.columns | given),
                "labels": {k: v for k, v in self.labels.items() if k not in given} | layout.labels,
                "only": self.only | layout.only,
            }
        )
